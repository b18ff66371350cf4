/* A driver answers each line of standard input with one line: a call of the exported C and its
 * result. Buffers are allocated to their exact size, so that the sanitizers see any overrun. */
#include <stdio.h>
#include <stdlib.h>

#include "books.h" /* gnbs[] and lmfs[], written by the test */

static double number(void)
{
    double value;
    if (scanf("%lf", &value) != 1)
        exit(3);
    return value;
}

static int32_t *numbers(size_t count)
{
    int32_t *values = malloc(count * sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = (int32_t)number();
    return values;
}

static uint8_t *octets(size_t *size)
{
    uint8_t *data = malloc(*size = (size_t)number());
    for (size_t i = 0; i < *size; i++)
        data[i] = (uint8_t)number();
    return data;
}

static void print_hex(const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        printf("%02x", ((const uint8_t *)data)[i]);
    putchar(' ');
}
