/* Drives groups, streams, requests and answers. It holds one sender and one receiver. */
#include "driver.h"

static oaib_sender sender;
static oaib_receiver receiver;
static oaib_asked asked;

static oaib_memory memory(size_t trps)
{
    size_t count = (size_t)number();
    oaib_memory room = {count, malloc(count * sizeof(oaib_ue)),
                        malloc(count * trps * sizeof(oaib_track))};
    return room;
}

static size_t trps_with(const oaib_lmf *lmf, uint16_t trp_id)
{
    size_t count = 0;
    for (size_t first = 0; first < lmf->trp_count; first++)
        for (size_t i = 0; lmf->trps[first].id == trp_id && i < lmf->trp_count; i++)
            count += lmf->trps[i].gnb == lmf->trps[first].gnb;
    return count;
}

static oaib_epochs epochs(const oaib_gnb *gnb)
{
    size_t count = (size_t)number();
    const uint32_t *ids = (uint32_t *)numbers(count);
    int64_t *times = malloc(count * sizeof *times);
    for (size_t i = 0; i < count; i++)
        times[i] = (int64_t)number();
    oaib_epochs all = {count, ids, times, numbers(count * gnb->trp_count)};
    return all;
}

static oaib_message message(void)
{
    oaib_message m;
    m.measurement_id = (uint32_t)number();
    m.transaction_id = (uint16_t)number();
    m.trp_id = (uint16_t)number();
    m.time_slots = (int64_t)number();
    m.value = octets(&m.size);
    return m;
}

static void print_message(void *context, const oaib_message *m)
{
    (void)context;
    printf("%u %d %d %lld ", m->measurement_id, m->transaction_id, m->trp_id,
           (long long)m->time_slots);
    print_hex(m->value, m->size);
}

static void print_epoch(const oaib_epoch *e)
{
    for (size_t i = 0; i < e->trp_count; i++)
        printf(" %u %lld %d %d %d %d %d", e->measurement_id, (long long)e->time_slots, e->trp_id[i],
               e->form[i], (int)e->value[i], e->codebook_id, e->reason);
}

static void encode(char call, const oaib_gnb *gnb)
{
    oaib_epochs all = epochs(gnb);
    if (call == 'e') {
        oaib_encode_stream(&sender, &all, print_message, NULL);
    } else if (call == 'a') {
        oaib_encode_answer(gnb, &asked, &all, memory(gnb->trp_count), print_message, NULL);
    } else {
        size_t per_ue = (size_t)number();
        oaib_layout layout = call == 'c' ? OAIB_PACKED : OAIB_PACKED_NATIVE;
        oaib_encode_group(gnb, layout, &all, per_ue, number(), print_message, NULL);
    }
}

static void read_group(const oaib_lmf *lmf)
{
    oaib_message m = message();
    oaib_reader reader;
    printf("%d", oaib_open_message(&reader, lmf, &m));
    for (const oaib_epoch *e; (e = oaib_next(&reader));)
        print_epoch(e);
}

static void read_code(char call, const oaib_lmf *lmf)
{
    oaib_message m = message();
    size_t room = (size_t)number();
    oaib_decoded got = {malloc(room * sizeof(oaib_epoch)), room, 99};
    printf("%d", call == 'd' ? oaib_read_stream(&receiver, &m, &got)
                             : oaib_read_answer(lmf, &m, memory(trps_with(lmf, m.trp_id)), &got));
    for (size_t i = 0; i < got.count; i++)
        print_epoch(&got.epochs[i]);
    free(got.epochs);
}

static void start_sender(const oaib_gnb *gnb)
{
    uint32_t id = (uint32_t)number();
    printf("%d", oaib_init_sender(&sender, gnb, id, memory(gnb->trp_count)));
}

static void start_receiver(const oaib_lmf *lmf)
{
    uint16_t trp_id = (uint16_t)number();
    uint32_t id = (uint32_t)number();
    printf("%d", oaib_init_receiver(&receiver, lmf, trp_id, id, memory(trps_with(lmf, trp_id))));
}

static void write_request(const oaib_lmf *lmf)
{
    uint8_t value[OAIB_MAX_BYTES];
    int64_t now_slots = (int64_t)number();
    asked.measurement_id = (uint32_t)number();
    asked.unread = (uint16_t)number();
    asked.count = (size_t)number();
    for (size_t i = 0; i < asked.count; i++) {
        asked.measurement_ids[i] = (uint32_t)number();
        asked.time_slots[i] = (int64_t)number();
    }
    print_hex(value, oaib_write_request(lmf, &asked, now_slots, value));
}

static void read_request(const oaib_gnb *gnb)
{
    oaib_message m = message();
    if (!oaib_read_request(gnb, &m, &asked))
        return;
    if (!asked.count) {
        printf("%d", asked.unread);
        if (sender.gnb)
            oaib_send_key_frame(&sender, asked.unread);
    }
    for (size_t i = 0; i < asked.count; i++)
        printf("%u %lld ", asked.measurement_ids[i], (long long)asked.time_slots[i]);
}

int main(void)
{
    char call;
    for (int which; scanf(" %c %d", &call, &which) == 2; putchar('\n')) {
        switch (call) {
        case 's': start_sender(gnbs[which]); break;
        case 'r': start_receiver(lmfs[which]); break;
        case 'g': read_group(lmfs[which]); break;
        case 'd': case 'n': read_code(call, lmfs[which]); break;
        case 'w': write_request(lmfs[which]); break;
        case 'q': read_request(gnbs[which]); break;
        default: encode(call, gnbs[which]);
        }
    }
    return 0;
}
