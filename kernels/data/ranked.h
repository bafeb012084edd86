// Values in order, with any rank at hand in two loads, and a replacement in O(√n).
//
// They lie in full blocks of about √n. A block has slack on both sides, so that it passes a value
// on to its neighbour by moving its start. Ranks from `size` up hold infinity.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>
#include <vector>

#include "search.h"

class Ranked {
public:
    Index size = 0;

    explicit Ranked(Index most) {
        while (length() <= most && (shift < 7 || length() * length() < most)) ++shift;
        starts.resize((most >> shift) + 1);
        store.resize(starts.size() * stride());
    }

    void assign(const std::vector<double>& sorted) {
        std::fill(store.begin(), store.end(), INFINITY);
        for (size_t block = 0; block < starts.size(); ++block) starts[block] = home(block);
        for (size = 0; size < Index(sorted.size()); ++size) at(size) = sorted[size];
    }

    double operator[](Index rank) const { return starts[rank >> shift][rank & (length() - 1)]; }

    void copy_to(std::vector<double>& sorted) const {
        sorted.resize(size);
        for (Index done = 0; done < size; done += length())
            std::copy_n(starts[done >> shift], std::min(length(), size - done), &sorted[done]);
    }

    // How many values are below each of two. The searches have no branch, and overlap.
    std::pair<Index, Index> count_below(double one, double other) const {
        Index a = 0, b = 0;
        for (Index left = size + 1; left > 1; left -= left / 2) {
            const Index half = left / 2;
            a += half & -Index((*this)[a + half - 1] < one);
            b += half & -Index((*this)[b + half - 1] < other);
        }
        return {a, b};
    }

    // Drops the value of rank `from`, and moves those in between so that `value` gets rank `to`.
    // The dropped value leaves a hole, which travels to the new one's place.
    void replace(Index from, Index to, double value) {
        const Index last = length() - 1, target = to >> shift;
        Index block = from >> shift, hole = from & last;
        if (block != target) {
            const Index way = block < target ? 1 : -1;
            const Index entry = way > 0 ? 0 : last, exit = last - entry;  // the ends of a block
            move_hole(block, hole, exit);
            while (true) {
                starts[block][exit] = starts[block + way][entry];  // the hole enters the next block
                block += way;
                if (block == target) break;
                slide(block, way);  // and crosses it without moving any value
            }
            hole = entry;
        }
        move_hole(block, hole, to & last);
        at(to) = value;
    }

private:
    int shift = 1;
    std::vector<double> store;
    std::vector<double*> starts;

    Index length() const { return Index(1) << shift; }
    Index stride() const { return 2 * length() + 8; }  // no power of two, for the cache's sake
    double* home(Index block) { return store.data() + block * stride() + length() / 2 + 1; }
    double& at(Index rank) { return starts[rank >> shift][rank & (length() - 1)]; }

    void move_hole(Index block, Index from, Index to) {
        double* first = starts[block] + std::min(from, to);
        const size_t bytes = sizeof(double) * std::abs(to - from);
        std::memmove(first + (from > to), first + (from < to), bytes);
    }

    // Moves a hole from one end of a block to the other.
    void slide(Index block, Index way) {
        starts[block] += way;
        if (std::abs(starts[block] - home(block)) < length() / 2) return;
        std::memmove(home(block), starts[block], sizeof(double) * length());
        starts[block] = home(block);
    }
};
