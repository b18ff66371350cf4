/* The steps of a message in the stream code, which both ends take alike. Not for callers. */
#ifndef OAIB_STREAM_CODE_H
#define OAIB_STREAM_CODE_H

#include "oaib_range.h"

/* The three values from VALUE_LIMIT on stand in for a bin. */
enum { VALUE_BITS = 21, VALUE_LIMIT = 1 << VALUE_BITS };
enum { STREAM_SILENT = VALUE_LIMIT, TOO_EARLY, TOO_LATE };

/* What an encoder codes, and a decoder fills in */
typedef struct {
    int64_t measurement_id, before_slots; /* before the message's time */
    int32_t values[OAIB_MAX_TRPS];
} stream_row;

static inline int64_t lifetime_slots(const oaib_stream *stream)
{
    return INT64_C(6000) * stream->slots_per_frame; /* 60 s */
}

bool oaib_code_init(oaib_stream *stream, size_t trp_count, uint32_t slots_per_frame,
                    uint32_t measurement_id, oaib_memory memory, bool is_answer);

/* `step_slots` is an encoder's time since its last message. */
void oaib_code_head(coder *c, oaib_stream *stream, bool is_key, int64_t stamp_slots,
                    int64_t step_slots);

/* Returns whether another row follows, which an encoder says with `more` and `full_bytes`. */
bool oaib_code_row(coder *c, oaib_stream *stream, stream_row *row, bool more, size_t full_bytes);

/* False if the message is not sound */
bool oaib_code_end(coder *c, const oaib_stream *stream);

#endif
