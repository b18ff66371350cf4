/* Drives the calls of the first release, and is linked with only its two files. */
#include "driver.h"

static void print_sent(void *context, size_t first, size_t count, const uint8_t *value, size_t size)
{
    printf("%lld %zu ", (long long)((int64_t *)context)[first], count);
    print_hex(value, size);
}

static void encode(char layout, const oaib_gnb *gnb)
{
    double now_s = number();
    size_t count = (size_t)number();
    int64_t *times = malloc(count * sizeof *times);
    for (size_t i = 0; i < count; i++)
        times[i] = (int64_t)number();
    int32_t *rtoa = numbers(count * gnb->trp_count);
    uint8_t value[OAIB_TRP_BYTES];
    if (layout == 'p')
        oaib_encode_packed(gnb, times, rtoa, count, now_s, print_sent, times);
    for (size_t i = 0; layout == 't' && i < count * gnb->trp_count; i++) {
        size_t trp = i % gnb->trp_count;
        print_hex(value, oaib_encode_trp(gnb, rtoa + i - trp, trp, now_s, value));
    }
    free(times);
    free(rtoa);
}

static void decode(const oaib_lmf *lmf)
{
    uint16_t trp_id = (uint16_t)number();
    size_t size;
    uint8_t *value = octets(&size);
    oaib_reader reader;
    printf("%d", oaib_open(&reader, lmf, trp_id, value, size));
    for (const oaib_epoch *e; (e = oaib_next(&reader));)
        for (size_t i = 0; i < e->trp_count; i++)
            printf(" %u %d %d %d %d %d", (unsigned)e->after_slots, e->trp_id[i], e->form[i],
                   (int)e->value[i], e->codebook_id, e->reason);
    free(value);
}

static void look_up_cell(const oaib_lmf *lmf)
{
    double now_s = number();
    uint16_t codebook_id = (uint16_t)number();
    int32_t *colors = numbers(lmf->trp_count);
    printf("%d", (int)oaib_cell(lmf, codebook_id, colors, now_s));
    free(colors);
}

static void recode_request(void)
{
    size_t size;
    uint8_t *value = octets(&size), again[OAIB_REQUEST_BYTES];
    oaib_request request;
    if (oaib_decode_request(value, size, &request) && oaib_encode_request(&request, again)) {
        printf("%d %d %d ", request.frame, request.slot, request.cycles_back);
        print_hex(again, sizeof again);
    }
    free(value);
}

static void print_name(const oaib_lmf *lmf)
{
    int cell = (int)number();
    const char *name = cell < 0 ? lmf->site : lmf->zone_names[cell];
    size_t size = 0;
    while (name[size])
        size++;
    print_hex(name, size);
}

int main(void)
{
    char call;
    for (int which; scanf(" %c %d", &call, &which) == 2; putchar('\n')) {
        switch (call) {
        case 'r': printf("%d", (int)oaib_rtoa(gnbs[which], number())); break;
        case 'd': decode(lmfs[which]); break;
        case 'c': look_up_cell(lmfs[which]); break;
        case 'g': printf("%u %u", lmfs[which]->cell_count, lmfs[which]->columns); break;
        case 'n': print_name(lmfs[which]); break;
        case 'q': recode_request(); break;
        default: encode(call, gnbs[which]);
        }
    }
    return 0;
}
