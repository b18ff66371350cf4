/* The mixed-radix number of the packed layouts. Not for callers. */
#ifndef OAIB_NUMBER_H
#define OAIB_NUMBER_H

#include "oaib.h"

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
