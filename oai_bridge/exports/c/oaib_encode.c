/* The gNB's side: times of arrival to colours, and colours to the extension's value. */
#include "oaib_internal.h"

#define TC_NS (1e9 / (480000.0 * 4096)) /* TS 38.211 clause 4.1 */
#define MICRO INT64_C(1000000)
#define MAX_STEP_SLOTS 65535
#define MAX_COLORS 4096

/* Upper bounds on the octets of a Batch's parts. They decide where a batch is halved. */
enum { HEAD_BYTES = 18, GAP_BYTES = 4, NATIVE_BYTES = 4, VALUE_BYTES = 3, WINDOW_BYTES = 4 };

typedef struct {
    uint8_t *data;
    size_t bit;
} writer;

typedef struct {
    const oaib_gnb *gnb;
    const int64_t *time_slots;
    const int32_t *rtoa;
    size_t count;
    double now_s;
} batch;

static void put(writer *out, uint32_t value, unsigned bits)
{
    for (; bits--; out->bit++) {
        uint8_t *octet = &out->data[out->bit / 8];
        unsigned before = out->bit % 8 ? *octet : 0;
        *octet = (uint8_t)(before | (value >> bits & 1) << (7 - out->bit % 8));
    }
}

static void put_octets(writer *out, uint32_t value, unsigned octets)
{
    put(out, 0, (unsigned)(8 - out->bit % 8) % 8);
    put(out, value, 8 * octets);
}

static bool in_force(const oaib_gnb *gnb, double now_s)
{
    return gnb->valid_from_s <= now_s && now_s < gnb->valid_until_s;
}

static void put_codebook(writer *out, const oaib_gnb *gnb, double now_s)
{
    put_octets(out, in_force(gnb, now_s) ? gnb->codebook_id : 0, 2);
}

static void put_other(writer *out, uint32_t alternative)
{
    put(out, 2, 2); /* "other", and no extension */
    put(out, alternative, 3);
}

static void put_reason(writer *out, const oaib_gnb *gnb, oaib_reason reason)
{
    put(out, (uint32_t)reason, 3); /* the first bit says "no extension" */
    put(out, gnb->k, 3);
}

static void put_native(writer *out, const oaib_gnb *gnb, int32_t rtoa)
{
    int32_t held = rtoa < max_rtoa(gnb->k) ? rtoa : max_rtoa(gnb->k);
    put_octets(out, rtoa < 0 ? SILENT_VALUE : (uint32_t)held, VALUE_BYTES);
}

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
    for (size_t i = 0; i < gnb->trp_count; i++)
        if (rtoa[i] < 0)
            return OAIB_SOME_NOT_HEARD;
    if (!in_force(gnb, now_s))
        return OAIB_NO_CODEBOOK;
    for (size_t i = 0; i < gnb->trp_count; i++) {
        const oaib_trp *trp = &gnb->trps[i];
        if (rtoa[i] == 0 || rtoa[i] >= max_rtoa(gnb->k))
            return OAIB_OUTSIDE_ALPHABET; /* saturated: no time at all */
        int64_t symbol = (rtoa[i] * trp->scale + trp->offset) / gnb->divisor + trp->base;
        if (gnb->folded)
            symbol = (symbol % gnb->alphabet + gnb->alphabet) % gnb->alphabet;
        else
            symbol = symbol < 0 ? 0 : symbol < gnb->alphabet ? symbol : gnb->alphabet - 1;
        if (trp->colors[symbol] < 0)
            return OAIB_OUTSIDE_ALPHABET;
        colors[i] = (uint16_t)trp->colors[symbol];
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
    put_codebook(&out, gnb, now_s);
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

static oaib_reason lookup_at(const batch *epochs, size_t epoch, uint16_t *colors)
{
    const int32_t *rtoa = epochs->rtoa + epoch * epochs->gnb->trp_count;
    return oaib_lookup(epochs->gnb, rtoa, epochs->now_s, colors);
}

/* Unsigned, so that a step back in time is a very long one. */
static uint64_t step_to(const batch *epochs, size_t epoch)
{
    return (uint64_t)epochs->time_slots[epoch] - (uint64_t)epochs->time_slots[epoch - 1];
}

static size_t steps_below(const batch *epochs, uint64_t slots)
{
    size_t count = 0;
    for (size_t epoch = 1; epoch < epochs->count; epoch++)
        count += step_to(epochs, epoch) < slots;
    return count;
}

/* The lower median of the steps, found bit by bit so as to need no sorted copy. */
static uint32_t period_of(const batch *epochs)
{
    uint32_t period = 0;
    for (uint32_t bit = 1u << 15; bit && epochs->count > 1; bit >>= 1)
        if (steps_below(epochs, period | bit) <= (epochs->count - 2) / 2)
            period |= bit;
    return period;
}

static void put_lists(writer *out, const batch *epochs, uint32_t period, size_t gaps,
                      size_t natives)
{
    const oaib_gnb *gnb = epochs->gnb;
    uint16_t colors[OAIB_MAX_TRPS];
    if (gaps)
        put_octets(out, (uint32_t)gaps - 1, 2);
    for (uint32_t epoch = 1; epoch < epochs->count; epoch++) {
        if (step_to(epochs, epoch) != period) {
            put_octets(out, epoch, 2);
            put_octets(out, (uint32_t)step_to(epochs, epoch), 2);
        }
    }
    if (natives)
        put_octets(out, (uint32_t)natives - 1, 2);
    for (uint32_t epoch = 0; natives && epoch < epochs->count; epoch++) {
        oaib_reason reason = lookup_at(epochs, epoch, colors);
        if (reason == OAIB_CODED)
            continue;
        put_octets(out, epoch, 2);
        put_reason(out, gnb, reason);
        put(out, (uint32_t)gnb->trp_count - 1, 6);
        for (size_t i = 0; i < gnb->trp_count; i++)
            put_native(out, gnb, epochs->rtoa[epoch * gnb->trp_count + i]);
    }
}

/* The length of the shortest cyclic run that holds a batch's colours, and its start. 0 where the
 * batch can have no window. */
static uint32_t color_run(const batch *epochs, uint32_t *lowest)
{
    const oaib_gnb *gnb = epochs->gnb;
    uint32_t size = gnb->trps[0].size, last = 0, widest = 0;
    uint16_t colors[OAIB_MAX_TRPS];
    bool used[MAX_COLORS] = {false};
    for (size_t i = 0; i < gnb->trp_count; i++)
        if (gnb->trps[i].size != size || epochs->count == 1)
            return 0;
    for (size_t epoch = 0; epoch < epochs->count; epoch++)
        if (lookup_at(epochs, epoch, colors) == OAIB_CODED)
            for (size_t i = 0; i < gnb->trp_count; i++) {
                used[colors[i]] = true;
                last = colors[i] > last ? colors[i] : last;
            }
    for (uint32_t color = 0, hole = size - last; color < size; color++, hole++) {
        if (used[color] && hole > widest) {
            widest = hole;
            *lowest = color;
        }
        hole = used[color] ? 0 : hole;
    }
    return widest ? size + 1 - widest : 0;
}

static size_t number_octets(bignum *scratch, uint32_t *radices, const oaib_gnb *gnb,
                            uint32_t window, size_t epochs)
{
    for (size_t i = 0; i < gnb->trp_count; i++)
        radices[i] = window ? window : gnb->trps[i].size;
    largest_number(scratch, radices, gnb->trp_count, epochs);
    return scratch->size;
}

/* False, with nothing written, where the epochs do not fit one value. One epoch always fits. */
static bool put_packed(writer *out, const batch *epochs)
{
    const oaib_gnb *gnb = epochs->gnb;
    uint16_t colors[OAIB_MAX_TRPS];
    uint32_t radices[OAIB_MAX_TRPS], period = period_of(epochs);
    size_t gaps = 0, natives = 0;
    bignum number;

    for (size_t epoch = 0; epoch < epochs->count; epoch++) {
        gaps += epoch && step_to(epochs, epoch) != period;
        natives += lookup_at(epochs, epoch, colors) != OAIB_CODED;
    }
    uint32_t lowest = 0, window = color_run(epochs, &lowest);
    size_t coded = epochs->count - natives, whole = number_octets(&number, radices, gnb, 0, coded);
    size_t octets = number_octets(&number, radices, gnb, window, coded);
    if (octets + WINDOW_BYTES >= whole) {
        lowest = window = 0;
        octets = number_octets(&number, radices, gnb, 0, coded);
    }
    size_t lists = gaps * GAP_BYTES + natives * (NATIVE_BYTES + gnb->trp_count * VALUE_BYTES);
    if (HEAD_BYTES + lists + octets > OAIB_MAX_BYTES ||
        steps_below(epochs, MAX_STEP_SLOTS + 1) < epochs->count - 1)
        return false;

    put_codebook(out, gnb, epochs->now_s);
    if (epochs->count == 1 && !natives && octets <= SHORT_NUMBER_BYTES) {
        octets += !octets;
        put_other(out, COLORS);
        put(out, (uint32_t)octets - 1, 3);
    } else {
        put_other(out, COLOR_BATCH);
        put(out, (gaps ? 4u : 0u) | (natives ? 2u : 0u) | (window ? 1u : 0u), 3);
        put_octets(out, (uint32_t)epochs->count - 1, 2);
        put_octets(out, period, 2);
        put_lists(out, epochs, period, gaps, natives);
        if (window) {
            put_octets(out, lowest + 0x8000, 2);
            put_octets(out, window - 1, 2);
        }
        put_octets(out, (uint32_t)(octets < 128 ? octets : 0x8000 | octets), octets < 128 ? 1 : 2);
    }

    number.size = 0;
    for (size_t epoch = epochs->count; epoch--;)
        if (lookup_at(epochs, epoch, colors) == OAIB_CODED)
            for (size_t i = gnb->trp_count; i--;)
                push_digit(&number, radices[i],
                           (colors[i] + gnb->trps[i].size - lowest) % gnb->trps[i].size);
    while (octets--)
        put_octets(out, octets < number.size ? number.octets[octets] : 0, 1);
    return true;
}

size_t oaib_encode_packed(const oaib_gnb *gnb, const int64_t *time_slots, const int32_t *rtoa,
                          size_t count, double now_s, oaib_send *send, void *context)
{
    uint8_t value[OAIB_MAX_BYTES];
    size_t sizes[16] = {count}; /* a stack of the parts still to send; 4096 halves 12 times */
    size_t parts = count >= 1 && count <= OAIB_MAX_BATCH, first = 0, sent = 0;
    while (parts) {
        size_t size = sizes[--parts];
        batch epochs = {gnb, time_slots + first, rtoa + first * gnb->trp_count, size, now_s};
        writer out = {value, 0};
        if (put_packed(&out, &epochs)) {
            send(context, first, size, value, out.bit / 8);
            first += size;
            sent++;
        } else {
            sizes[parts++] = size / 2;
            sizes[parts++] = size - size / 2;
        }
    }
    return sent;
}

bool oaib_decode_request(const uint8_t *value, size_t size, oaib_request *request)
{
    if (size < OAIB_REQUEST_BYTES)
        return false;
    request->frame = (uint16_t)(value[1] << 8 | value[2]);
    request->slot = value[3] >> 1;
    request->cycles_back = (uint16_t)(value[4] << 8 | value[5]);
    return request->frame <= MAX_FRAME && request->slot <= MAX_SLOT;
}
