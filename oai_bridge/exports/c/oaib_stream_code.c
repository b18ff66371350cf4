/* A message in the stream code: its time, and whose epoch of what time each row is.
 * The names are those of the wire-format page, where a UE's state is a "slot". */
#include "oaib_predict.h"

enum { TIME_BITS = 46 };

static int64_t next_time(coder *c, oaib_model *model, const oaib_clock *clock,
                         oaib_context *contexts, int64_t time)
{
    int64_t step = time - clock->time;
    if (flag(c, &contexts[0], step == clock->step))
        return clock->time + clock->step;
    if (flag(c, &contexts[1], step == clock->older))
        return clock->time + clock->older;
    return clock->time + number(c, model->time, step);
}

static void set_clock(coder *c, oaib_clock *clock, int64_t time)
{
    if (time - clock->time != clock->step) {
        clock->older = clock->step;
        clock->step = time - clock->time;
    }
    clock->time = time;
    c->failed |= !within(time, TIME_BITS);
}

static oaib_track *tracks_at(const oaib_stream *stream, int32_t place)
{
    return stream->memory.tracks + (size_t)place * stream->trp_count;
}

/* An encoder's choice: the UE's own slot, else an expired one, else a new one, else the oldest */
static int32_t choose_place(const oaib_stream *stream, int64_t id)
{
    const oaib_model *model = &stream->model;
    const oaib_ue *ues = stream->memory.ues;
    int32_t oldest = 0;
    if (!model->used)
        return 0;
    if (ues[ues[model->previous].next].id == id)
        return ues[model->previous].next;
    for (int32_t place = 0; place < model->used; place++) {
        if (ues[place].id == id)
            return place;
        oldest = ues[place].clock.time < ues[oldest].clock.time ? place : oldest;
    }
    bool expired = model->clock.time - ues[oldest].clock.time > lifetime_slots(stream);
    return expired || (size_t)model->used == stream->memory.count ? oldest : model->used;
}

/* Code which slot the row has, and whether that holds its UE already. */
static int32_t code_place(coder *c, oaib_stream *stream, int64_t id, bool *known)
{
    oaib_model *model = &stream->model;
    oaib_ue *ues = stream->memory.ues, *previous = &ues[model->previous];
    int64_t place = c->out ? choose_place(stream, id) : 0;
    *known = c->out && place < model->used && ues[place].id == id;
    if (!model->used)
        return 0;
    if (flag(c, &model->expected, *known && place == previous->next)) {
        *known = true;
        return previous->next;
    }
    place = model->used - number(c, model->who, model->used - place);
    c->failed |= place < 0 || place > model->used || place >= (int64_t)stream->most_ues;
    c->no_room = !c->failed && place >= (int64_t)stream->memory.count;
    if (c->failed || c->no_room) {
        c->failed = true;
        return 0;
    }
    *known = place < model->used && !flag(c, &model->replaced, !*known);
    return previous->next = (int32_t)place;
}

static void start_ue(oaib_stream *stream, int32_t place, int32_t id, int64_t time)
{
    oaib_ue ue = {{time, 0, 0}, id, place, 1, 12, HALF, HALF};
    oaib_track track = {0, 0, HALF, 0, false, false};
    stream->memory.ues[place] = ue;
    for (size_t i = 0; i < stream->trp_count; i++)
        tracks_at(stream, place)[i] = track;
}

static int32_t who_and_when(coder *c, oaib_stream *stream, const stream_row *row)
{
    oaib_model *model = &stream->model;
    oaib_ue *ues = stream->memory.ues;
    int64_t now = model->clock.time, time = now - row->before_slots;
    int64_t base = model->used ? ues[model->previous].id : (int64_t)stream->measurement_id;
    bool known;
    int32_t place = code_place(c, stream, row->measurement_id, &known);
    if (c->failed)
        return 0;
    model->used += place == model->used;
    model->previous = place;
    if (known) {
        oaib_clock *clock = &ues[place].clock;
        bool is_now = flag(c, &model->is_now[clock->time + clock->step == now], time == now);
        set_clock(c, clock, is_now ? now : next_time(c, model, clock, model->epoch_step, time));
        return place;
    }
    int64_t id = base + number(c, model->who, row->measurement_id - base);
    time = now - number(c, model->time, row->before_slots);
    c->failed |= !is_id(id) || !within(time, TIME_BITS);
    if (!c->failed)
        start_ue(stream, place, (int32_t)id, time);
    return place;
}

bool oaib_code_init(oaib_stream *stream, size_t trp_count, uint32_t slots_per_frame,
                    uint32_t measurement_id, oaib_memory memory, bool is_answer)
{
    size_t most = is_answer ? OAIB_MAX_ASKED : measurement_id == OAIB_GROUP_ID ? OAIB_MAX_UES : 1;
    memset(stream, 0, sizeof *stream);
    if (!trp_count || !slots_per_frame || !is_id(measurement_id) || !memory.count || !memory.ues ||
        !memory.tracks)
        return false;
    stream->memory = memory;
    stream->memory.count = memory.count < most ? memory.count : most;
    stream->most_ues = most;
    stream->trp_count = trp_count;
    stream->measurement_id = measurement_id;
    stream->slots_per_frame = slots_per_frame;
    return true;
}

void oaib_code_head(coder *c, oaib_stream *stream, bool is_key, int64_t stamp_slots,
                    int64_t step_slots)
{
    oaib_model *model = &stream->model;
    oaib_clock *clock = &model->clock;
    int64_t cycle = cycle_slots(stream->slots_per_frame), time = clock->time + step_slots;
    if (is_key) {
        memset(model, 0, sizeof *model);
        clock->time = modulo(stamp_slots, cycle);
    } else {
        set_clock(c, clock, next_time(c, model, clock, model->message_step, time));
        c->failed |= (clock->time - stamp_slots) % cycle != 0;
    }
}

bool oaib_code_row(coder *c, oaib_stream *stream, stream_row *row, bool more, size_t full_bytes)
{
    oaib_model *model = &stream->model;
    int32_t place = who_and_when(c, stream, row);
    oaib_ue *ue = &stream->memory.ues[place];
    if (c->failed)
        return false;
    row->measurement_id = ue->id;
    row->before_slots = model->clock.time - ue->clock.time;
    fold(model, ue->id);
    fold(model, ue->clock.time);
    code_values(c, model, ue, tracks_at(stream, place), stream->trp_count, row->values);
    return flag(c, &model->more[!row->before_slots], more && c->at <= full_bytes) && !c->failed;
}

bool oaib_code_end(coder *c, const oaib_stream *stream)
{
    uint32_t check = (uint32_t)stream->model.check;
    return uniform(c, CHECK_MODULUS, check) == check && finish(c);
}
