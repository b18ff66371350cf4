/* The gNB's end of a stream, and its answers to requests for many epochs. */
#include "oaib_per.h"
#include "oaib_stream_code.h"

enum { EPOCH_BYTES = 56, VALUE_BYTES = 15 }; /* upper bounds, with a message's head and end */
enum { CONTENT_BYTES = OAIB_MAX_BYTES - ENVELOPE_BYTES };
enum { SPAN_BITS = 44 }; /* keeps all times within the code's 46 bits */

static bool can_send(const oaib_stream *stream, const oaib_epochs *epochs, int64_t now_slots)
{
    for (size_t i = 0; i < epochs->count; i++) {
        uint32_t id = epochs->measurement_ids[i];
        if (!is_id(id) || (stream->most_ues == 1 && id != stream->measurement_id) ||
            !is_slots(epochs->time_slots[i]) || !is_slots(now_slots) ||
            !within(now_slots - epochs->time_slots[i], SPAN_BITS))
            return false;
    }
    return stream->trp_count != 0;
}

static int32_t value_of(const oaib_gnb *gnb, size_t trp, int32_t rtoa, bool is_answer)
{
    if (rtoa < 0)
        return STREAM_SILENT;
    if (is_answer)
        return (int32_t)clamp(rtoa, 0, max_rtoa(gnb->k));
    return is_time(gnb->k, rtoa) ? native_bin(gnb, trp, rtoa) : rtoa ? TOO_LATE : TOO_EARLY;
}

/* Give `message` as many epochs from `first` on as it holds, and return the next. */
static size_t put_message(oaib_sender *sender, const oaib_epochs *epochs, size_t first,
                          uint32_t alternative, oaib_message *message, uint8_t *buffer)
{
    const oaib_gnb *gnb = sender->gnb;
    bool is_answer = alternative == NATIVE_ANSWER;
    size_t at = first, full = CONTENT_BYTES - EPOCH_BYTES - VALUE_BYTES * gnb->trp_count;
    int64_t now = message->time_slots;
    coder c = start_encoding(buffer + ENVELOPE_BYTES, CONTENT_BYTES);
    oaib_code_head(&c, &sender->stream, alternative != STREAM_NEXT, now, now - sender->sent_slots);
    for (bool more = true; more; at++) {
        stream_row row;
        row.measurement_id = epochs->measurement_ids[at];
        row.before_slots = now - epochs->time_slots[at];
        for (size_t i = 0; i < gnb->trp_count; i++)
            row.values[i] = value_of(gnb, i, epochs->rtoa[at * gnb->trp_count + i], is_answer);
        more = at + 1 < epochs->count && at + 1 - first < OAIB_MAX_BATCH;
        more = oaib_code_row(&c, &sender->stream, &row, more, full);
    }
    oaib_code_end(&c, &sender->stream);
    put_envelope(message, is_answer ? (uint16_t)gnb->k : gnb->bins_id, alternative, c.out, c.at);
    return at;
}

bool oaib_init_sender(oaib_sender *sender, const oaib_gnb *gnb, uint32_t measurement_id,
                      oaib_memory memory)
{
    sender->gnb = gnb;
    sender->sent_slots = sender->since_key = 0;
    return oaib_code_init(&sender->stream, gnb->trp_count, gnb->slots_per_frame, measurement_id,
                          memory, false);
}

size_t oaib_encode_stream(oaib_sender *sender, const oaib_epochs *epochs, oaib_send_message *send,
                          void *context)
{
    oaib_stream *stream = &sender->stream;
    uint8_t buffer[OAIB_MAX_BYTES];
    size_t sent = 0;
    if (!epochs->count || !can_send(stream, epochs, epochs->time_slots[epochs->count - 1]))
        return 0;
    int64_t now = epochs->time_slots[epochs->count - 1], lifetime = lifetime_slots(stream);
    for (size_t at = 0; at < epochs->count; sent++) {
        int64_t idle = now - sender->sent_slots;
        bool is_key = !stream->in_step || idle > lifetime || idle < -lifetime ||
                      !within(stream->model.clock.time, SPAN_BITS);
        oaib_message message = {
            stream->measurement_id, stream->next_transaction, sender->gnb->trps[0].id, now, NULL, 0,
        };
        at = put_message(sender, epochs, at, is_key ? STREAM_KEY : STREAM_NEXT, &message, buffer);
        stream->in_step = true;
        stream->next_transaction = (uint16_t)((stream->next_transaction + 1) % TRANSACTIONS);
        sender->since_key = is_key ? 0 : sender->since_key + (sender->since_key < TRANSACTIONS);
        sender->sent_slots = now;
        send(context, &message);
    }
    return sent;
}

void oaib_send_key_frame(oaib_sender *sender, uint16_t unread)
{
    if (modulo(sender->stream.next_transaction - 1 - unread, TRANSACTIONS) <= sender->since_key)
        sender->stream.in_step = false;
}

size_t oaib_encode_answer(const oaib_gnb *gnb, const oaib_asked *asked, const oaib_epochs *epochs,
                          oaib_memory scratch, oaib_send_message *send, void *context)
{
    oaib_sender sender = {.gnb = gnb};
    uint8_t buffer[OAIB_MAX_BYTES];
    size_t sent = 0;
    if (!asked->count ||
        !oaib_code_init(&sender.stream, gnb->trp_count, gnb->slots_per_frame,
                        asked->measurement_id, scratch, true) ||
        !can_send(&sender.stream, epochs, asked->time_slots[0]))
        return 0;
    for (size_t at = 0; at < epochs->count; sent++) {
        oaib_message message = {
            asked->measurement_id, asked->transaction_id, gnb->trps[0].id, asked->time_slots[0],
            NULL, 0,
        };
        at = put_message(&sender, epochs, at, NATIVE_ANSWER, &message, buffer);
        send(context, &message);
    }
    return sent;
}
