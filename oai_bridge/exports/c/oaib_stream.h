/* Layout stream, the requests that name many epochs or ask for a key frame, and their answers.
 *
 * A stream is the reports of one gNB under one measurement id: a UE's own, or OAIB_GROUP_ID for all
 * of the gNB's UEs. Each end keeps a state for it, in memory that you provide. The fields of that
 * state are private, and one thread at a time may use it.
 */
#ifndef OAIB_STREAM_H
#define OAIB_STREAM_H

#include "oaib.h"

#ifdef __cplusplus
extern "C" {
#endif

#define OAIB_GROUP_ID 65536
#define OAIB_MAX_UES 4096 /* in the state of stream OAIB_GROUP_ID */
#define OAIB_MAX_ASKED 512

typedef struct {
    int64_t time, step, older;
} oaib_clock;

typedef struct {
    oaib_clock clock;
    int32_t id, next, age, follow, lead_scale, pair_scale;
} oaib_ue;

typedef struct {
    int64_t level, drift;
    int32_t scale;
    uint8_t fars;
    bool known, was_absent;
} oaib_track;

/* Room for the state of `count` UEs. It need not be cleared. A UE's own stream needs 1. A sender
 * with too little for its group forgets the UE that it heard longest ago, which costs bytes. A
 * receiver needs as much as its sender has, and OAIB_MAX_UES is always enough. */
typedef struct {
    size_t count;
    oaib_ue *ues;       /* count of them */
    oaib_track *tracks; /* count for each TRP of the gNB */
} oaib_memory;

typedef struct {
    uint16_t no, yes;
} oaib_context;

/* All that a key frame clears */
typedef struct {
    oaib_context expected, replaced, all_heard, saturated;
    oaib_context more[2], is_now[2], absent[2], far_off[2], message_step[2], epoch_step[2];
    oaib_context who[64], time[64], first[64], excess[64];
    oaib_clock clock;
    int32_t used, previous, check;
} oaib_model;

typedef struct {
    oaib_model model;
    oaib_memory memory;
    size_t trp_count, most_ues;
    uint32_t measurement_id, slots_per_frame;
    uint16_t next_transaction;
    bool in_step;
} oaib_stream;

/* What the LMF asks for: a key frame where `count` is 0, and else native values */
typedef struct {
    uint32_t measurement_id; /* of the request: the stream's, or the first epoch's */
    uint16_t transaction_id; /* of the request, which the answer repeats */
    uint16_t unread;         /* for a key frame: the transaction id of the report that failed */
    size_t count;
    uint32_t measurement_ids[OAIB_MAX_ASKED];
    int64_t time_slots[OAIB_MAX_ASKED]; /* in time order */
} oaib_asked;

/* ---- The gNB: oaib_sender.c, with oaib_stream_code.c ---- */

typedef struct {
    oaib_stream stream;
    const oaib_gnb *gnb;
    int64_t sent_slots;
    uint32_t since_key;
} oaib_sender;

/* Start a stream; its first report is a key frame. False for an id that cannot be, or no memory. */
bool oaib_init_sender(oaib_sender *sender, const oaib_gnb *gnb, uint32_t measurement_id,
                      oaib_memory memory);

/* Send the epochs that are due, in the order of their times. Each message must go out, in order,
 * with its transaction id. Returns the number of calls to `send`. That is 0, with the state
 * unchanged, for no epochs, an id that is not the stream's, or times 2^44 slots apart. */
size_t oaib_encode_stream(oaib_sender *sender, const oaib_epochs *epochs, oaib_send_message *send,
                          void *context);

/* Make the next report a key frame, unless one has followed report `unread` already. */
void oaib_send_key_frame(oaib_sender *sender, uint16_t unread);

/* Answer a request for two or more epochs with those of them that you still have, in its order.
 * `send` gets the results of one MeasurementResponse. `scratch` has room for as many UEs as the
 * epochs have. Returns as oaib_encode_stream does. One epoch is answered with standard UL-RTOA. */
size_t oaib_encode_answer(const oaib_gnb *gnb, const oaib_asked *asked, const oaib_epochs *epochs,
                          oaib_memory scratch, oaib_send_message *send, void *context);

/* ---- The LMF: oaib_receiver.c, with oaib_stream_code.c ---- */

typedef struct {
    oaib_stream stream;
    const oaib_lmf *lmf;
    uint8_t places[OAIB_MAX_TRPS];
} oaib_receiver;

typedef enum {
    OAIB_READ,
    OAIB_NOT_OURS,        /* another layout, stream or gNB, or not the extension's PER */
    OAIB_NEEDS_KEY_FRAME, /* a fault, with no values: ask for one. An answer is damaged */
    OAIB_NO_ROOM          /* the same, because your memory or your epochs are too few */
} oaib_read_result;

/* Room for the epochs of one message, of which there are at most OAIB_MAX_BATCH */
typedef struct {
    oaib_epoch *epochs;
    size_t room;
    size_t count; /* 0 unless the result is OAIB_READ */
} oaib_decoded;

bool oaib_is_stream(const oaib_message *message);
bool oaib_is_answer(const oaib_message *message);

/* Await a key frame of this stream. False unless a gNB of the site starts at `trp_id`, or for an id
 * that cannot be, or no memory. You may drop a receiver that has had no report for 120 s. */
bool oaib_init_receiver(oaib_receiver *receiver, const oaib_lmf *lmf, uint16_t trp_id,
                        uint32_t measurement_id, oaib_memory memory);

/* Read the stream's next report. Values are OAIB_BIN, OAIB_SILENT or OAIB_INVALID, and bins are
 * OAIB_UNKNOWN if the gNB has another version of the site. */
oaib_read_result oaib_read_stream(oaib_receiver *receiver, const oaib_message *message,
                                  oaib_decoded *decoded);

/* Read one result of an answer, as OAIB_RTOA, OAIB_SILENT or OAIB_INVALID. `scratch` has room for
 * as many UEs as you asked for. */
oaib_read_result oaib_read_answer(const oaib_lmf *lmf, const oaib_message *message,
                                  oaib_memory scratch, oaib_decoded *decoded);

/* ---- Requests: oaib_requests.c ---- */

/* The LMF's extension IE for a MeasurementRequest under `asked->measurement_id`. Returns its size.
 * That is 0 for more than OAIB_MAX_ASKED epochs, an id that cannot be, epochs out of order or more
 * than 65535 slots apart, or a first epoch that is after `now_slots`. Ask for at most 2048 values,
 * so that the answer stays below 16 K octets. */
size_t oaib_write_request(const oaib_lmf *lmf, const oaib_asked *asked, int64_t now_slots,
                          uint8_t value[OAIB_MAX_BYTES]);

/* The gNB's reading of it. A request has no time stamp: give the present time as `time_slots`. */
bool oaib_read_request(const oaib_gnb *gnb, const oaib_message *request, oaib_asked *asked);

#ifdef __cplusplus
}
#endif
#endif
