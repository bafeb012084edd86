// Reads one block from standard input, and prints the limbs that the build TARGET gives.

#include <iostream>
#include <vector>

#include "target.h"

int main() {
    int n, others, pairwise, kind, numbers_of_bins;
    u64 seed, first, count;
    std::cin >> n >> others >> pairwise >> kind >> seed >> first >> count >> numbers_of_bins;
    std::vector<int> bins(numbers_of_bins);
    for (int& each : bins) std::cin >> each;
    std::vector<Window> windows(others + 3);
    for (Window& window : windows) std::cin >> window.first >> window.last >> window.offset;
    std::vector<float> weights;
    for (double weight; std::cin >> weight;) weights.push_back(weight);

    const int histograms = count_histograms(kind);
    std::vector<u64> limbs(2 * count_sums(others) + (others + 1) * histograms * BINS);
    void* scratch = operator new(sizeof(float) * 3 * n * TARGET.lanes, std::align_val_t(64));
    const Plan plan{n, 32 - __builtin_clz(n - 1), others, windows.data(), weights.data(),
                    bins.data(), pairwise, kind};
    TARGET.simulate[kind](plan, seed, first, count, scratch, limbs.data());
    for (u64 limb : limbs) std::cout << limb << ' ';
}
