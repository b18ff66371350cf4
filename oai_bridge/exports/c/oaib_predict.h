/* One epoch's values in the stream code: each TRP's bin from its track and the TRPs before it.
 * Part of oaib_stream_code.c. */
#ifndef OAIB_PREDICT_H
#define OAIB_PREDICT_H

#include "oaib_stream_code.h"

enum { ONE = 4096, HALF = 2048 }; /* of a bin, in the units of levels, drifts and scales */
enum { CURVE = 65536, CHECK_MODULUS = 65521 };

static void fold(oaib_model *model, int64_t x)
{
    model->check = (int32_t)modulo(INT64_C(40503) * model->check + x, CHECK_MODULUS);
}

/* The weight of the bins before bin `i` of `count`. Bin 0 starts `edge` from the prediction. */
static uint32_t below(uint32_t i, uint32_t count, int64_t edge, int64_t scale)
{
    static const uint16_t tails[] = {32768, 22152, 13730, 8138, 4792, 2872, 1773,
                                     1131,  746,   507,   355,  254,  187};
    if (i == 0 || i == count)
        return i ? CURVE + count : 0;
    int64_t d = edge + (int64_t)i * ONE;
    uint32_t z = (uint32_t)clamp(512 * (d < 0 ? -d : d) / scale, 0, 3071), j = z >> 8;
    uint32_t tail = tails[j] - ((uint32_t)(tails[j] - tails[j + 1]) * (z % 256) >> 8);
    return i + (d < 0 ? tail : CURVE - tail);
}

static uint32_t on_curve(coder *c, uint32_t count, int64_t edge, int64_t scale, uint32_t i)
{
    uint64_t unit = c->range / (CURVE + count);
    if (!c->out) {
        uint32_t p = point(c, unit, CURVE + count), above = count;
        for (i = 0; above - i > 1;) {
            uint32_t middle = (i + above) / 2;
            *(below(middle, count, edge, scale) <= p ? &i : &above) = middle;
        }
    }
    uint32_t start = below(i, count, edge, scale);
    narrow(c, unit, start, below(i + 1, count, edge, scale) - start);
    return i;
}

static int64_t predicted(coder *c, oaib_model *model, oaib_track *track, int64_t mean,
                         int32_t *own_scale, int32_t age, int64_t value)
{
    int64_t scale = clamp(*own_scale - 256, 768, 1 << 22), reach = 5 * scale / ONE + 1;
    int64_t center = floor_divide(mean + HALF, ONE), lowest = center - reach;
    if (flag(c, &model->far_off[track->fars > 0], value < lowest || value > center + reach)) {
        int64_t x = number(c, model->excess, value - center - (value > center ? reach : -reach));
        track->fars = track->fars ? 2 : 1;
        return center + x + (x > 0 ? reach : -reach);
    }
    value = lowest + on_curve(c, (uint32_t)(2 * reach + 1), ONE * lowest - HALF - mean, scale,
                              (uint32_t)(value - lowest));
    int64_t miss = ONE * value - mean;
    track->fars = 0;
    *own_scale += (int32_t)floor_divide((miss < 0 ? -miss : miss) - *own_scale, age);
    return value;
}

/* Add an error to the `count` sorted ones, and give their median. */
static int64_t median_with(int64_t *errors, size_t count, int64_t error)
{
    size_t at = count;
    for (; at && errors[at - 1] > error; at--)
        errors[at] = errors[at - 1];
    errors[at] = error;
    return floor_divide(errors[count / 2] + errors[(count + 1) / 2], 2);
}

static void follow(oaib_track *track, int32_t value, int64_t common, int64_t limit)
{
    track->level += common;
    if (!track->was_absent && (track->fars == 2 || !track->known)) {
        track->level = (int64_t)ONE * value;
        track->drift = 0;
        track->known = true;
    } else if (!track->was_absent) {
        int64_t error = clamp((int64_t)ONE * value - track->level, -limit, limit);
        track->level += floor_divide(3 * error, 8);
        track->drift += floor_divide(error, 16);
    }
    track->drift -= floor_divide(track->drift, 32);
    track->level = clamp(track->level + track->drift, -(INT64_C(1) << 33), INT64_C(1) << 33);
}

static int32_t absent_value(coder *c, oaib_model *model, int32_t value)
{
    if (!flag(c, &model->saturated, value != STREAM_SILENT))
        return STREAM_SILENT;
    return TOO_EARLY + (int32_t)uniform(c, 2, value == TOO_LATE);
}

static void code_values(coder *c, oaib_model *model, oaib_ue *ue, oaib_track *tracks, size_t trps,
                        int32_t *values)
{
    int64_t errors[OAIB_MAX_TRPS], common = 0, before = 0;
    size_t rank = 0;
    bool all = true;
    for (size_t i = 0; i < trps; i++)
        all &= values[i] < VALUE_LIMIT;
    all = flag(c, &model->all_heard, all);
    ue->age += ue->age < 12;

    for (size_t i = 0; i < trps; i++) {
        oaib_track *t = &tracks[i];
        t->was_absent = !all && flag(c, &model->absent[t->was_absent], values[i] >= VALUE_LIMIT);
        if (!t->was_absent && !t->known) {
            before += number(c, model->first, values[i] - before);
        } else if (!t->was_absent) {
            int64_t shift = rank == 1 ? floor_divide(common * ue->follow, 16) : common;
            int32_t *scale = rank == 0 ? &ue->lead_scale : rank == 1 ? &ue->pair_scale : &t->scale;
            before = predicted(c, model, t, t->level + shift, scale, ue->age, values[i]);
            int64_t error = ONE * before - t->level;
            int more = (error > shift) == (common > 0) ? 1 : -1;
            if (rank == 1 && common != 0 && error != shift)
                ue->follow = (int32_t)clamp(ue->follow + more, 0, 16);
            common = median_with(errors, rank++, error);
        }
        if (!within(before, VALUE_BITS)) {
            c->failed = true;
            return;
        }
        values[i] = t->was_absent ? absent_value(c, model, values[i]) : (int32_t)before;
        fold(model, values[i]);
    }

    /* One TRP cannot tell the UE's transmit time from its movement. */
    int64_t limit = (rank < 2 ? ue->lead_scale : ue->pair_scale) + HALF;
    for (size_t i = 0; i < trps; i++)
        follow(&tracks[i], values[i], rank < 2 ? 0 : common, limit);
}

#endif
