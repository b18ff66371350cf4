/* The NRPPa extension of oai-bridge, as oai-bridge-extension.asn defines it, in aligned PER.
 *
 * C99 without allocation, global state or libm. These functions read and write the value of the
 * extension IE; the NRPPa message around it is your own ASN.1 code's business.
 * Arrays over TRPs are in the site file's order. oaib_stream.h has layout stream and the requests
 * that name several epochs.
 */
#ifndef OAIB_H
#define OAIB_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define OAIB_API_VERSION 1
#define OAIB_API_REVISION 1 /* rises with additions, which keep earlier programs working */
#define OAIB_MAX_TRPS 64
#define OAIB_MAX_BATCH 4096
#define OAIB_MAX_BYTES 2560  /* of an extension value */
#define OAIB_TRP_BYTES 7     /* at most, in layout per_trp */
#define OAIB_REQUEST_BYTES 6
#define OAIB_NOT_HEARD (-1)  /* in place of a UL-RTOA value */

/* Why a gNB sent an epoch as native values */
typedef enum {
    OAIB_CODED = -1,
    OAIB_NO_CODEBOOK,
    OAIB_OUTSIDE_ALPHABET,
    OAIB_OUTSIDE_SUPPORT,
    OAIB_SOME_NOT_HEARD
} oaib_reason;

/* The latest epoch with this frame and slot, less some cycles of 1024 frames */
typedef struct {
    uint16_t frame, slot, cycles_back;
} oaib_request;

/* An extension value, and the fields of the NRPPa message around it */
typedef struct {
    uint32_t measurement_id; /* 1 to 65536 */
    uint16_t transaction_id; /* matters only in streams, requests and answers */
    uint16_t trp_id;
    int64_t time_slots; /* the time stamp: frame * slots_per_frame + slot, plus any whole cycles */
    const uint8_t *value;
    size_t size;
} oaib_message;

/* ---- The gNB: oaib_encode.c ---- */

typedef struct {
    uint16_t id;
    uint32_t size;               /* colours */
    int64_t scale, offset, base; /* bin = (rtoa * scale + offset) / divisor + base */
    const int16_t *colors;       /* by symbol; -1 where the codebook has none */
} oaib_trp;

typedef struct {
    uint16_t codebook_id;
    double valid_from_s, valid_until_s; /* Unix time */
    unsigned k;                         /* a UL-RTOA step is 2^k Tc */
    bool round_to_nearest;              /* as OAI does, not as TS 38.133 */
    int64_t divisor, alphabet;
    bool folded;                        /* a symbol is the bin modulo the alphabet, not clamped */
    size_t trp_count;
    const oaib_trp *trps;
    bool silent_colors;       /* a TRP that heard nothing sends its last colour: no fallback */
    uint32_t slots_per_frame; /* 0 in tables from before revision 1, which its calls refuse */
    uint16_t bins_id;         /* what native bins carry in place of a codebook id */
    int32_t lowest_bin;
    uint32_t bin_count;
    uint32_t window_ties; /* the ratios, as bits, at which a window that breaks even is sent */
} oaib_gnb;

/* Epochs as columns. Times are in slots, and run on through the wrap-around of the frame number. */
typedef struct {
    size_t count;
    const uint32_t *measurement_ids; /* each epoch's UE: 1 to 65536 */
    const int64_t *time_slots;
    const int32_t *rtoa; /* a row for each epoch */
} oaib_epochs;

typedef enum { OAIB_PACKED, OAIB_PACKED_NATIVE } oaib_layout;

/* Takes one message to send. Its value holds only during the call. */
typedef void oaib_send_message(void *context, const oaib_message *message);

/* Takes one extension value, which holds `count` epochs from `first`. It goes under the id of the
 * gNB's first TRP, with the time stamp of epoch `first`. */
typedef void oaib_send(void *context, size_t first, size_t count, const uint8_t *value,
                       size_t size);

/* The UL-RTOA value of a time of arrival; OAIB_NOT_HEARD for NaN. */
int32_t oaib_rtoa(const oaib_gnb *gnb, double toa_ns);

/* One epoch's colours. They hold only where the result is OAIB_CODED. `now_s` is Unix time. */
oaib_reason oaib_lookup(const oaib_gnb *gnb, const int32_t *rtoa, double now_s, uint16_t *colors);

/* Layout per_trp: the value for TRP number `trp` of the epoch `rtoa`. Returns its size, or 0 if
 * the gNB has no such TRP. */
size_t oaib_encode_trp(const oaib_gnb *gnb, const int32_t *rtoa, size_t trp, double now_s,
                       uint8_t value[OAIB_TRP_BYTES]);

/* Layout packed: `count` epochs of one UE, a row of `rtoa` each, at times in slots that run on
 * through the wrap-around of the frame number. A batch that does not fit one value is halved.
 * Returns the number of calls to `send`: 0 unless `count` is 1 to OAIB_MAX_BATCH. */
size_t oaib_encode_packed(const oaib_gnb *gnb, const int64_t *time_slots, const int32_t *rtoa,
                          size_t count, double now_s, oaib_send *send, void *context);

/* Layout packed or packed_native for one UE or a group. `epochs` lists `per_ue` epochs of each UE,
 * UE by UE, with the UEs in the order of their first times. What does not fit one value is halved.
 * Returns the number of calls to `send`: 0 if `epochs` is not such a list, or a UE has more than
 * OAIB_MAX_BATCH. */
size_t oaib_encode_group(const oaib_gnb *gnb, oaib_layout layout, const oaib_epochs *epochs,
                         size_t per_ue, double now_s, oaib_send_message *send, void *context);

/* The first epoch that the extension IE of a MeasurementRequest names. An LMF that gets no others
 * asks for them one at a time. oaib_read_request gives all, and is the one to use with streams. */
bool oaib_decode_request(const uint8_t *value, size_t size, oaib_request *request);

/* ---- The LMF: oaib_decode.c ---- */

#define OAIB_FEASIBLE_ROWS 24 /* so that a block is a string of a length that C99 guarantees */

typedef struct {
    uint16_t id;
    uint32_t gnb;
    uint32_t size; /* colours */
    unsigned bits; /* of a colour in a key */
} oaib_site_trp;

typedef struct {
    uint16_t codebook_id;
    double valid_from_s, valid_until_s; /* Unix time */
    unsigned k;
    uint16_t bins_id; /* what layout packed_native sends in place of a codebook id */
    int32_t lowest_bin;
    uint32_t bin_count;
    size_t trp_count;
    const oaib_site_trp *trps;
    const char *site;              /* UTF-8, as are the zones */
    uint32_t cell_count, columns;  /* on a grid, cell = row * columns + column; else 0 columns */
    const char *const *zone_names; /* by cell; NULL on a grid */
    size_t feasible_count, key_bytes, cell_bytes;
    const char *feasible; /* blocks of sorted rows (key, cell), each block ended by a NUL */
    bool silent_colors;       /* a TRP's last colour says that it heard nothing */
    uint32_t slots_per_frame; /* 0 in tables from before revision 1, which its calls refuse */
    uint16_t file_bins_id;    /* bins_id as of the site file, before a codebook was built for it */
} oaib_lmf;

typedef enum {
    OAIB_OK,
    OAIB_MALFORMED,   /* not the extension's PER, or longer than OAIB_MAX_BYTES */
    OAIB_UNKNOWN_GNB, /* no gNB of the site starts at this TRP, or has that many */
    OAIB_BAD_BATCH    /* a gap, native epoch, window or UE does not fit its batch */
} oaib_result;

typedef enum {
    OAIB_COLOR = 1,
    OAIB_BIN,
    OAIB_RTOA,
    OAIB_SILENT,  /* the TRP heard nothing */
    OAIB_UNKNOWN, /* digits of another codebook: ask for native values */
    OAIB_INVALID  /* a number too large for its radices, a saturated value, or another k */
} oaib_form;

/* What one extension value says of one epoch */
typedef struct {
    uint16_t codebook_id;
    uint32_t after_slots; /* since the result's time stamp; 0 in streams and answers */
    oaib_reason reason;
    size_t trp_count;
    uint16_t trp_id[OAIB_MAX_TRPS];
    oaib_form form[OAIB_MAX_TRPS];
    int32_t value[OAIB_MAX_TRPS]; /* 0 where it is OAIB_UNKNOWN or OAIB_INVALID */
    uint32_t measurement_id;      /* 0 after oaib_open, which is not told it */
    int64_t time_slots;           /* on the clock of the message's own time_slots */
} oaib_epoch;

typedef struct {
    const uint8_t *data;
    size_t size, bit;
    bool failed;
} oaib_cursor;

/* Private to oaib_open and oaib_next */
typedef struct {
    oaib_epoch epoch;
    oaib_cursor gap_at, native_at, ue_at;
    uint32_t per_ue, ue_after_slots;
    int64_t stamp_slots;
    uint32_t count, next, period, gaps, natives, radices[OAIB_MAX_TRPS], sizes[OAIB_MAX_TRPS];
    unsigned k;
    bool ready;
    oaib_form digit_form;
    int32_t lowest;
    size_t number_bytes;
    uint8_t number[OAIB_MAX_BYTES];
} oaib_reader;

/* Check a whole extension value that came under `trp_id`. Keep `value` until its last epoch.
 * A group is OAIB_MALFORMED here, since this call's users take all epochs for one UE's. */
oaib_result oaib_open(oaib_reader *reader, const oaib_lmf *lmf, uint16_t trp_id,
                      const uint8_t *value, size_t size);

/* As oaib_open, and for groups too: each epoch then names its UE. */
oaib_result oaib_open_message(oaib_reader *reader, const oaib_lmf *lmf,
                              const oaib_message *message);

/* The next epoch, which holds until the next call; NULL after the last, or after a refusal. */
const oaib_epoch *oaib_next(oaib_reader *reader);

#define OAIB_INFEASIBLE (-1) /* flag the epoch, and ask for native values */
#define OAIB_BAD_COLOR (-2)  /* a fault: no TRP sends such a colour */
#define OAIB_STALE (-3)      /* another codebook, or outside its validity: ask for native values */
#define OAIB_NO_DECODER (-4) /* these tables list no cells; their header says why */

/* The cell for the colours of all TRPs of the site, or one of the four values above. */
int32_t oaib_cell(const oaib_lmf *lmf, uint16_t codebook_id, const int32_t *colors, double now_s);

/* The extension IE of a MeasurementRequest. False for a frame or slot that cannot be. */
bool oaib_encode_request(const oaib_request *request, uint8_t value[OAIB_REQUEST_BYTES]);

#ifdef __cplusplus
}
#endif
#endif
