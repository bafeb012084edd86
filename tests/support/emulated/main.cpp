// Reads one block from standard input, and prints the limbs that the build TARGET gives.

#include <iostream>
#include <vector>

#include "target.h"

int main() {
    int n, others, pairwise, has_parent;
    u64 seed, first, count;
    std::cin >> n >> others >> pairwise >> has_parent >> seed >> first >> count;
    std::vector<int> bins((has_parent ? sizeof(ParentBins) / sizeof(int) : 2) * (others + 1));
    for (int& each : bins) std::cin >> each;
    std::vector<Window> windows(others + 3);
    for (Window& window : windows) std::cin >> window.first >> window.last >> window.offset;
    std::vector<float> weights;
    for (double weight; std::cin >> weight;) weights.push_back(weight);

    const int histograms = has_parent ? SIDED_HISTOGRAMS : HISTOGRAMS;
    std::vector<u64> limbs(2 * count_sums(others) + (others + 1) * histograms * BINS);
    void* scratch = operator new(sizeof(float) * 3 * n * TARGET.lanes, std::align_val_t(64));
    const Plan plan{n, 32 - __builtin_clz(n - 1), others, windows.data(), weights.data(),
                    bins.data(), pairwise};
    TARGET.simulate[has_parent](plan, seed, first, count, scratch, limbs.data());
    for (u64 limb : limbs) std::cout << limb << ' ';
}
