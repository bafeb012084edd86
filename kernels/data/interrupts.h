// Letting Ctrl-C through while the GIL is released.

#pragma once

#include <nanobind/nanobind.h>

#include "search.h"

// A Python function that raises an error on a worker's thread, once its call has been abandoned.
inline nanobind::handle check_worker;

class Interrupts {
public:
    // Notes some work, in steps of about a nanosecond, and raises any pending signal's exception.
    void after(Index steps) {
        if ((done += steps) < STEPS_BETWEEN_CHECKS) return;
        done = 0;
        nanobind::gil_scoped_acquire locked;
        if (PyErr_CheckSignals()) throw nanobind::python_error();
        if (check_worker.is_valid()) check_worker();
    }

private:
    static constexpr Index STEPS_BETWEEN_CHECKS = 1 << 26;
    Index done = 0;
};
