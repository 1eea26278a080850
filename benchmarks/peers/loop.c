/* The benchmark model and nothing else: 2-out-of-3, Weibull lives, lognormal repairs, one repairman.
 * Usage: loop REPLICATIONS. Prints events, CPU seconds, and the mean availability with its standard error. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define HORIZON 100000.0

static uint64_t counter = 1;

static inline double uniform(void) { /* SplitMix64 */
    uint64_t z = counter += 0x9E3779B97F4A7C15u;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
    z = (z ^ z >> 27) * 0x94D049BB133111EBu;
    return ((int64_t)((z ^ z >> 31) >> 12) + 0.5) * 0x1p-52;
}

static inline double life(void) { return 1000.0 * sqrt(-log(uniform())); }

static inline double repair(void) {
    double normal = sqrt(-2.0 * log(uniform())) * cos(2.0 * M_PI * uniform());
    return exp(3.0 + 0.5 * normal);
}

int main(int argc, char **argv) {
    long replications = argc > 1 ? atol(argv[1]) : 1, events = 0;
    double sum = 0, squares = 0;
    clock_t began = clock();
    for (long r = 0; r < replications; r++) {
        double due[3] = {life(), life(), life()}, now = 0, down = 0;
        int line[3] = {-1, -1, -1}, failed = 0; /* the first in line is under repair */
        for (;;) {
            int u = due[1] < due[0];
            u = due[2] < due[u] ? 2 : u;
            double next = due[u] < HORIZON ? due[u] : HORIZON;
            if (failed > 1) down += next - now;
            now = next;
            if (due[u] > HORIZON) break;
            events++;
            if (failed && u == line[0]) {
                due[u] = now + life();
                line[0] = line[1], line[1] = line[2];
                if (--failed) due[line[0]] = now + repair();
            } else {
                line[failed++] = u;
                due[u] = failed == 1 ? now + repair() : INFINITY;
            }
        }
        sum += down / HORIZON, squares += down / HORIZON * down / HORIZON;
    }
    double seconds = (double)(clock() - began) / CLOCKS_PER_SEC, mean = sum / replications;
    printf("%ld %g %.12g %.12g\n", events, seconds, 1 - mean,
           sqrt((squares / replications - mean * mean) / (replications - 1)));
    return 0;
}
