/* The gNB's side: times of arrival to colours, and the calls of the layouts that keep no state. */
#include "oaib_batch_writer.h"
#include "oaib_request_parts.h"

#define TC_NS (1e9 / (480000.0 * 4096)) /* TS 38.211 clause 4.1 */
#define MICRO INT64_C(1000000)

/* What oaib_encode_packed and oaib_encode_group pass on to their callbacks */
typedef struct {
    oaib_send *send;
    oaib_send_message *send_message;
    void *context;
    const int64_t *time_slots;
} outlet;

int32_t oaib_rtoa(const oaib_gnb *gnb, double toa_ns)
{
    if (toa_ns != toa_ns)
        return OAIB_NOT_HEARD;
    int32_t zero = zero_rtoa(gnb->k);
    double steps = (toa_ns < 0 ? -toa_ns : toa_ns) / (TC_NS * (1 << gnb->k));
    if (steps > zero + 2)
        steps = zero + 2;
    /* Round to millionths, half to even, so that a time on a bin edge stays on it. Volatile
     * keeps the compiler from fusing the product with the difference. */
    volatile double scaled = steps * 1e6;
    int64_t micro = (int64_t)scaled;
    double rest = scaled - (double)micro;
    micro += rest > 0.5 || (rest == 0.5 && micro % 2);

    int64_t whole = (micro + (gnb->round_to_nearest ? MICRO / 2 : MICRO - 1)) / MICRO;
    int64_t value = zero + whole;
    if (toa_ns < 0 && micro)
        value = zero - whole + !gnb->round_to_nearest;
    return value < 0 ? 0 : value > max_rtoa(gnb->k) ? max_rtoa(gnb->k) : (int32_t)value;
}

oaib_reason oaib_lookup(const oaib_gnb *gnb, const int32_t *rtoa, double now_s, uint16_t *colors)
{
    if (!(gnb->silent_colors && in_force(gnb, now_s)) && has_silent(gnb, rtoa))
        return OAIB_SOME_NOT_HEARD;
    if (!in_force(gnb, now_s))
        return OAIB_NO_CODEBOOK;
    for (size_t i = 0; i < gnb->trp_count; i++) {
        const oaib_trp *trp = &gnb->trps[i];
        int32_t color = rtoa[i] < 0 ? (int32_t)trp->size - 1 : -1;
        if (is_time(gnb->k, rtoa[i]))
            color = trp->colors[modulo(native_bin(gnb, i, rtoa[i]), gnb->alphabet)];
        if (color < 0)
            return OAIB_OUTSIDE_ALPHABET;
        colors[i] = (uint16_t)color;
    }
    return OAIB_CODED;
}

size_t oaib_encode_trp(const oaib_gnb *gnb, const int32_t *rtoa, size_t trp, double now_s,
                       uint8_t value[OAIB_TRP_BYTES])
{
    if (trp >= gnb->trp_count)
        return 0;
    writer out = {value, 0};
    uint16_t colors[OAIB_MAX_TRPS];
    oaib_reason reason = oaib_lookup(gnb, rtoa, now_s, colors);
    put_octets(&out, colors_id(gnb, now_s), 2);
    if (reason != OAIB_CODED) {
        put_other(&out, NATIVE);
        put_reason(&out, gnb, reason);
        put_native(&out, gnb, rtoa[trp]);
    } else if (colors[trp] >= SHORT_COLORS) {
        put_other(&out, WIDE_COLOR);
        put_octets(&out, (uint32_t)colors[trp] - SHORT_COLORS, 2);
    } else {
        put(&out, colors[trp], 8); /* the first bit says "color" */
    }
    return out.bit / 8;
}

static bool send_whole(const batch *epochs, const outlet *to)
{
    uint8_t buffer[ENVELOPE_BYTES + OAIB_MAX_BYTES];
    oaib_message message = {.trp_id = epochs->gnb->trps[0].id, .time_slots = epochs->time_slots[0]};
    if (!put_packed(&message, buffer, epochs))
        return false;
    if (to->send) {
        size_t first = (size_t)(epochs->time_slots - to->time_slots);
        to->send(to->context, first, epochs->count, message.value, message.size);
    } else {
        message.measurement_id = epochs->measurement_ids[0];
        to->send_message(to->context, &message);
    }
    return true;
}

/* A group is halved by UEs until it fits, and then one UE's batch by epochs. */
static size_t send_halves(batch rest, const outlet *to)
{
    size_t sizes[8 * sizeof(size_t) + 1] = {rest.count}; /* a stack of the parts still to send */
    size_t parts = 1, sent = 0, per_ue = rest.per_ue;
    while (parts) {
        rest.count = sizes[--parts];
        rest.per_ue = rest.count < per_ue ? rest.count : per_ue;
        if (send_whole(&rest, to)) {
            rest.measurement_ids = to->send ? NULL : rest.measurement_ids + rest.count;
            rest.time_slots += rest.count;
            rest.rtoa += rest.count * rest.gnb->trp_count;
            sent++;
        } else {
            size_t later = rest.count > per_ue ? rest.count / per_ue / 2 * per_ue : rest.count / 2;
            sizes[parts++] = later;
            sizes[parts++] = rest.count - later;
        }
    }
    return sent;
}

size_t oaib_encode_packed(const oaib_gnb *gnb, const int64_t *time_slots, const int32_t *rtoa,
                          size_t count, double now_s, oaib_send *send, void *context)
{
    batch all = {gnb, false, NULL, time_slots, rtoa, count, count, now_s};
    outlet to = {send, NULL, context, time_slots};
    return count >= 1 && count <= OAIB_MAX_BATCH ? send_halves(all, &to) : 0;
}

size_t oaib_encode_group(const oaib_gnb *gnb, oaib_layout layout, const oaib_epochs *epochs,
                         size_t per_ue, double now_s, oaib_send_message *send, void *context)
{
    const uint32_t *ids = epochs->measurement_ids;
    bool bins = layout == OAIB_PACKED_NATIVE;
    batch all = {gnb, bins, ids, epochs->time_slots, epochs->rtoa, epochs->count, per_ue, now_s};
    outlet to = {NULL, send, context, NULL};
    if (!gnb->slots_per_frame || !all.count || !per_ue || per_ue > OAIB_MAX_BATCH ||
        all.count % per_ue)
        return 0;
    for (size_t i = 0; i < all.count; i++)
        if (!is_id(ids[i]) || ids[i] != ids[i - i % per_ue])
            return 0;
    return send_halves(all, &to);
}

bool oaib_decode_request(const uint8_t *value, size_t size, oaib_request *request)
{
    request_parts parts;
    get_request(value, size, &parts);
    *request = parts.first;
    return parts.has_root && !(parts.is_whole && parts.unread >= 0);
}
