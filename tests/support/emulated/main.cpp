// Reads one block from standard input, and prints the limbs that the build TARGET gives.

#include <iostream>
#include <vector>

#include "target.h"

int main() {
    int n, others;
    u64 seed, first, count;
    int bins[2];
    std::cin >> n >> others >> seed >> first >> count >> bins[0] >> bins[1];
    std::vector<Window> windows(others + 3);
    for (Window& window : windows) std::cin >> window.first >> window.last >> window.offset;
    std::vector<float> weights;
    for (double weight; std::cin >> weight;) weights.push_back(weight);

    std::vector<u64> limbs(2 * count_sums(others) + (others + 1) * HISTOGRAMS * BINS);
    void* scratch = operator new(sizeof(float) * 3 * n * TARGET.lanes, std::align_val_t(64));
    TARGET.simulate({n, 32 - __builtin_clz(n - 1), others, windows.data(), weights.data(), bins}, seed, first, count, scratch, limbs.data());
    for (u64 limb : limbs) std::cout << limb << ' ';
}
