/* What the encoder and the decoder share. Not for their callers. */
#ifndef OAIB_INTERNAL_H
#define OAIB_INTERNAL_H

#include <string.h>

#include "oaib.h"

/* The alternatives of OtherContent */
enum { WIDE_COLOR, NATIVE, COLORS, BINS, COLOR_BATCH, BIN_BATCH };

enum { SHORT_COLORS = 128, SHORT_NUMBER_BYTES = 8, MAX_FRAME = 1023, MAX_SLOT = 79, MAX_K = 5 };
#define SILENT_VALUE 0xFFFFFFu

/* The UL-RTOA value of a time of zero (TS 38.133 clause 13.1.1) */
static inline int32_t zero_rtoa(unsigned k) { return INT32_C(985024) >> k; }

static inline int32_t max_rtoa(unsigned k) { return 2 * zero_rtoa(k) + 1; }

/* An unsigned number, least significant octet first. A size above OAIB_MAX_BYTES means that it
 * has outgrown every message. */
typedef struct {
    size_t size;
    uint8_t octets[OAIB_MAX_BYTES];
} bignum;

/* Make `digit` the least significant digit. */
static inline void push_digit(bignum *number, uint32_t radix, uint32_t digit)
{
    uint32_t carry = digit;
    if (number->size > OAIB_MAX_BYTES || radix == 1)
        return;
    for (size_t i = 0; i < number->size; i++, carry >>= 8) {
        carry += number->octets[i] * radix;
        number->octets[i] = (uint8_t)carry;
    }
    for (; carry && number->size < OAIB_MAX_BYTES; carry >>= 8)
        number->octets[number->size++] = (uint8_t)carry;
    if (carry)
        number->size++;
}

/* The largest number that the digits of some epochs can make */
static inline void largest_number(bignum *number, const uint32_t *radices, size_t trps,
                                  size_t epochs)
{
    number->size = 0;
    for (size_t i = 0; i < epochs * trps; i++)
        push_digit(number, radices[i % trps], radices[i % trps] - 1);
}

#endif
