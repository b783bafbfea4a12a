/* Prints the most AVX2 operations that one core does in a second: those of a loop of independent byte additions. */
#include <stdio.h>
#include <time.h>

#define ADD(n) "vpaddb %%ymm0, %%ymm" #n ", %%ymm" #n "\n"

int main(void) {
    const int passes = 200000000, additions = 12;
    clock_t start = clock();
    for (int pass = 0; pass < passes; pass++)
        __asm__ volatile(ADD(1) ADD(2) ADD(3) ADD(4) ADD(5) ADD(6) ADD(7) ADD(8) ADD(9) ADD(10) ADD(11) ADD(12)
                         ::: "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8",
                             "xmm9", "xmm10", "xmm11", "xmm12");
    printf("%g\n", (double)additions * passes * CLOCKS_PER_SEC / (double)(clock() - start));
    return 0;
}
