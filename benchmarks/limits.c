/* The least time that this core allows for one RALM iteration on 512 x 512 floats, by resource,
 * and for the arithmetic of each filter on such a plane.
 *
 *     cc -O3 -march=native -fno-math-errno benchmarks/limits.c -o limits -lm && ./limits
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { PIXELS = 512 * 512, FIELDS = 13, OPERATIONS = 60, IN_REGISTERS = 96, RUNS = 50 };

static void arithmetic(float *data, long size)
{
    float x[IN_REGISTERS];
    for (int i = 0; i < IN_REGISTERS; i++)
        x[i] = data[i];
    /* Half are multiply-adds and half additions, as in the kernel. */
    for (long n = 0; n < (long)PIXELS * OPERATIONS / IN_REGISTERS; n++)
#pragma GCC unroll 64
        for (int i = 0; i < IN_REGISTERS / 2; i++)
            x[i] = 0.5f * x[i] + 1, x[IN_REGISTERS / 2 + i] += 1;
    for (int i = 0; i < IN_REGISTERS; i++)
        data[i] = x[i];
}

/* One multiply-add for each pixel and operation, with no plain additions to run beside them. */
static void multiply_adds(float *data, long size)
{
    float x[IN_REGISTERS];
    for (int i = 0; i < IN_REGISTERS; i++)
        x[i] = data[i];
    for (long n = 0; n < (long)PIXELS * OPERATIONS / IN_REGISTERS; n++)
#pragma GCC unroll 128
        for (int i = 0; i < IN_REGISTERS; i++)
            x[i] = 0.5f * x[i] + 1;
    for (int i = 0; i < IN_REGISTERS; i++)
        data[i] = x[i];
}

/* Two square roots and three divisions for each pixel. */
static void divider(float *data, long size)
{
    for (long done = 0; done < PIXELS; done += size) {
        for (int pass = 0; pass < 2; pass++)
            for (long i = 0; i < size; i++)
                data[i] = 3 / sqrtf(data[i]);
        for (long i = 0; i < size; i++)
            data[i] = 3 / data[i];
    }
}

/* Each field read and written once. */
static void traffic(float *data, long size)
{
    for (long done = 0; done < (long)PIXELS * FIELDS; done += size) {
        for (long i = 0; i < size; i++)
            data[i] += 1;
        __asm__ volatile("" ::: "memory");
    }
}

static void report(const char *name, void (*work)(float *, long), long size, double iterations)
{
    float *data = aligned_alloc(64, size * sizeof(float));
    double best = INFINITY;
    for (long i = 0; i < size; i++)
        data[i] = 2;
    for (int run = 0; run < RUNS; run++) {
        struct timespec a, b;
        timespec_get(&a, TIME_UTC);
        work(data, size);
        timespec_get(&b, TIME_UTC);
        best = fmin(best, 1e3 * (b.tv_sec - a.tv_sec) + 1e-6 * (b.tv_nsec - a.tv_nsec));
    }
    printf("| %s | %.2f |\n", name, best / iterations);
    free(data);
}

static void report_filter(const char *name, double products_a_pixel)
{
    report(name, multiply_adds, IN_REGISTERS, OPERATIONS / products_a_pixel);
}

int main(void)
{
    puts("| Limit | Milliseconds |\n| --- | --- |");
    report("Additions and multiplications", arithmetic, IN_REGISTERS, 1);
    report("Square roots and divisions", divider, 1024, 1);
    report("The state in the second-level cache", traffic, PIXELS / 64 * FIELDS * 2, 1);
    report("The state in main memory", traffic, 32L * PIXELS * FIELDS, 32);
    /* Three passes, each with a group for every 36 pixels. A search has 24 x 24 candidates. A group
     * has 32 x 36 values, which are used twice, and three more times for each rank. */
    report_filter("The group filter's searches", 3 * 24 * 24);
    report_filter("Its groups at rank 0", 3 * 32 * 2);
    report_filter("Each further rank", 3 * 32 * 3);
    /* A block takes nine transforms of 32 products for each image that goes in or comes out. */
    report_filter("The DCT filter's threshold, on every row", 2 * 9 * 32);
    report_filter("Its Wiener gain", 3 * 9 * 32);
    report_filter("A convolution with 9 taps along each axis", 2 * 9);
    report_filter("One with an even kernel of 7 x 7", 4 * 7);
}
