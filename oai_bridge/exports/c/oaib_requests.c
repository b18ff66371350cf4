/* The LMF's requests in full, at both ends: for many epochs, and for a key frame. */
#include "oaib_request_parts.h"
#include "oaib_stream.h"

static bool can_ask(const oaib_asked *asked, int64_t now_slots, int64_t cycle)
{
    const int64_t *times = asked->time_slots;
    if (!cycle || asked->count > OAIB_MAX_ASKED || !is_slots(now_slots))
        return false;
    if (!asked->count)
        return asked->unread < TRANSACTIONS;
    for (size_t i = 0; i < asked->count; i++)
        if (!is_id(asked->measurement_ids[i]) || !is_slots(times[i]) ||
            (i && (uint64_t)(times[i] - times[i - 1]) > MAX_STEP_SLOTS))
            return false;
    return asked->measurement_id == asked->measurement_ids[0] && times[0] <= now_slots &&
           (now_slots - times[0]) / cycle <= UINT16_MAX;
}

size_t oaib_write_request(const oaib_lmf *lmf, const oaib_asked *asked, int64_t now_slots,
                          uint8_t value[OAIB_MAX_BYTES])
{
    int64_t cycle = cycle_slots(lmf->slots_per_frame);
    if (!can_ask(asked, now_slots, cycle))
        return 0;
    const int64_t *times = asked->time_slots;
    uint32_t stamp = asked->count ? (uint32_t)modulo(times[0], cycle) : 0;
    uint32_t slot = stamp % lmf->slots_per_frame, high = slot / LOW_SLOTS;
    uint32_t present = (high ? 4u : 0u) | (asked->count > 1 ? 2u : 0u) | (asked->count ? 0u : 1u);
    writer out = {value, 0};
    put(&out, present != 0, 1);
    put_octets(&out, stamp / lmf->slots_per_frame, 2);
    put(&out, slot % LOW_SLOTS, 7);
    put_octets(&out, asked->count ? (uint32_t)((now_slots - times[0]) / cycle) : 0, 2);
    if (present) {
        put(&out, ADDITIONS - 1, 7);
        put(&out, present, ADDITIONS);
    }
    if (high) {
        put_length(&out, 1);
        put_octets(&out, (high - 1) << 5, 1);
    }
    if (asked->count > 1) {
        put_length(&out, 2 + OTHER_BYTES * (asked->count - 1));
        put_octets(&out, (uint32_t)asked->count - 2, 2);
    }
    for (size_t i = 1; i < asked->count; i++) {
        put_octets(&out, asked->measurement_ids[i] - 1, 2);
        put_octets(&out, (uint32_t)(times[i] - times[i - 1]), 2);
    }
    if (!asked->count) {
        put_length(&out, 2);
        put_octets(&out, asked->unread, 2);
    }
    return out.bit / 8;
}

bool oaib_read_request(const oaib_gnb *gnb, const oaib_message *request, oaib_asked *asked)
{
    int64_t cycle = cycle_slots(gnb->slots_per_frame), now = request->time_slots;
    request_parts parts;
    get_request(request->value, request->size, &parts);
    if (!parts.is_whole || parts.first.slot >= gnb->slots_per_frame || !is_slots(now) ||
        !is_id(request->measurement_id))
        return false;
    int64_t stamp = (int64_t)parts.first.frame * gnb->slots_per_frame + parts.first.slot;
    asked->measurement_id = asked->measurement_ids[0] = request->measurement_id;
    asked->transaction_id = request->transaction_id;
    asked->unread = (uint16_t)(parts.unread < 0 ? 0 : parts.unread);
    asked->count = parts.unread < 0 ? 1 + parts.others : 0;
    asked->time_slots[0] = now - modulo(now - stamp, cycle) - parts.first.cycles_back * cycle;
    for (size_t i = 1; i < asked->count; i++) {
        asked->measurement_ids[i] = 1 + get_octets(&parts.other_at, 2, UINT16_MAX);
        uint32_t step = get_octets(&parts.other_at, 2, UINT16_MAX);
        asked->time_slots[i] = asked->time_slots[i - 1] + step;
    }
    return true;
}
