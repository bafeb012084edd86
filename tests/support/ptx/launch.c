/* Runs a translated kernel, one thread block after another, and checks its memory accesses.

   Threads that never wait for each other run one after another. Otherwise each gets a stack of
   its own, and they take turns: a thread runs until it has to wait. */

#include <setjmp.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum { WARP = 32, MOST_THREADS = 1024, STACK_BYTES = 1 << 17 };

typedef struct {
    u32 alive, waiting; /* a bit for each lane */
    u32 offered[WARP], exchanged[WARP];
} Warp;

struct Launch {
    Request* request;
    Region shared, *latest;
    int serial;   /* the number of the running thread, through all blocks */
    u64 progress; /* grows whenever a thread gets further */
    u32 alive, at_barrier, barriers_passed;
    Warp warps[MOST_THREADS / WARP];
    Thread threads[MOST_THREADS];
    void *stack_of[MOST_THREADS], *scheduler;
    jmp_buf on_failure;
};

void ptx_fail(Thread* t, int status) { longjmp(t->launch->on_failure, status); }

/* Memory. */

static int holds(const Region* region, u64 address, u32 size) {
    const u64 offset = address - region->start;
    return offset < region->size && offset + size <= region->size;
}

static void* touch(Thread* t, Region* region, u64 address, u32 size, int access) {
    if (!holds(region, address, size)) ptx_fail(t, ILLEGAL_ADDRESS);
    if (address % size) ptx_fail(t, MISALIGNED_ADDRESS);
    if (region->writers && access != ATOMIC) {
        int* writer = region->writers + (address - region->start) / 4;
        if (*writer >= 0 && *writer != t->launch->serial) ptx_fail(t, RACE);
        if (access == STORE) *writer = t->launch->serial;
        region->moved += size;
    }
    return (void*)address;
}

/* Returns a pointer to global memory, or fails the launch. */
void* ptx_global(Thread* t, u64 address, u32 size, int access) {
    Launch* launch = t->launch;
    const Request* request = launch->request;
    if (address - (u64)request->kernel->variables < request->kernel->variables_size)
        return (void*)address;
    if (!request->region_count) ptx_fail(t, ILLEGAL_ADDRESS);
    if (!holds(launch->latest, address, size)) {
        Region* found = request->regions;
        for (u64 left = request->region_count; left > 1; left -= left / 2)
            if (found[left / 2].start <= address) found += left / 2;
        launch->latest = found;
    }
    return touch(t, launch->latest, address, size, access);
}

/* Returns a pointer to shared memory, or fails the launch. */
void* ptx_shared(Thread* t, u32 offset, u32 size, int access) {
    return touch(t, &t->launch->shared, t->shared + offset, size, access);
}

/* Taking turns. */

/* Saves this stack in `from`, and continues on the stack `to`. If that is new, it starts with a
   call of its function on `t`. */
void switch_stacks(Thread* t, void** from, void* to);
#ifdef __x86_64__
enum { SAVED_REGISTERS = 6 };
__asm__(".text; switch_stacks: push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15;"
        "mov %rsp, (%rsi); mov %rdx, %rsp;"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx; ret");
#else /* kernels that wait are only run on x86-64 */
enum { SAVED_REGISTERS = 0 };
void switch_stacks(Thread* t, void** from, void* to) { ptx_fail(t, LAUNCH_FAILED); }
#endif

static void give_way(Thread* t) {
    Launch* launch = t->launch;
    switch_stacks(t, &launch->stack_of[t - launch->threads], launch->scheduler);
}

static void run_on_own_stack(Thread* t) {
    Launch* launch = t->launch;
    launch->request->kernel->run(t, launch->request->arguments, 0);
    launch->warps[t->warpid].alive &= ~(1u << t->laneid);
    --launch->alive, ++launch->progress;
    give_way(t);
}

/* Waits for every thread of the block that has not ended. */
void ptx_barrier(Thread* t) {
    Launch* launch = t->launch;
    const u32 before = launch->barriers_passed;
    ++launch->at_barrier, ++launch->progress;
    while (launch->barriers_passed == before && launch->at_barrier < launch->alive) give_way(t);
    if (launch->barriers_passed == before) launch->at_barrier = 0, ++launch->barriers_passed;
}

/* Waits for the lanes in `mask`, and returns the value that each of them offered. Lanes that have
   ended are taken out of the mask. */
static const u32* exchange(Thread* t, u32* mask, u32 value) {
    Warp* warp = &t->launch->warps[t->warpid];
    const u32 own = 1u << t->laneid;
    warp->offered[t->laneid] = value, warp->waiting |= own, ++t->launch->progress;
    *mask &= warp->alive;
    while (warp->waiting & own && *mask & warp->alive & ~warp->waiting) give_way(t);
    if (warp->waiting & own) { /* this is the last lane to arrive */
        for (int lane = 0; lane < WARP; ++lane)
            if (*mask >> lane & 1) warp->exchanged[lane] = warp->offered[lane];
        warp->waiting &= ~*mask;
    }
    return warp->exchanged;
}

/* Returns a bit for each lane whose value is not 0. */
u32 ptx_ballot(Thread* t, u32 mask, u32 value) {
    const u32* values = exchange(t, &mask, value);
    u32 votes = 0;
    for (int lane = 0; lane < WARP; ++lane) votes |= (u32)!!values[lane] << lane;
    return votes & mask;
}

/* Returns another lane's value, with bit 32 set if that lane is in range. */
u64 ptx_shuffle(Thread* t, u32 mask, u32 value, char mode, u32 lane, u32 limits) {
    const u32* values = exchange(t, &mask, value);
    const int own = t->laneid, fixed = limits >> 8 & 31, given = lane & 31;
    const int edge = (own & fixed) | (limits & 31 & ~fixed);
    int source = (own & fixed) | (given & ~fixed);
    if (mode == 'u') source = own - given;
    if (mode == 'd') source = own + given;
    if (mode == 'b') source = own ^ given;
    const int in_range = mode == 'u' ? source >= edge : source <= edge;
    return in_range ? values[source] | 1ul << 32 : value;
}

u32 ptx_reduce(Thread* t, u32 mask, u32 value, u32 (*combine)(u32, u32)) {
    const u32* values = exchange(t, &mask, value);
    for (u32 lane = 0; lane < WARP; ++lane)
        if (mask >> lane & 1 && lane != t->laneid) value = combine(value, values[lane]);
    return value;
}

/* Each turn goes to the thread so many further on. It must be coprime with a block's size. */
u32 ptx_turn_step = 1;

static void run_in_turns(Launch* launch, u32 count) {
    static __thread char* stacks; /* kept, because fresh pages are slow */
    if (!stacks) stacks = malloc((u64)MOST_THREADS * STACK_BYTES);
    launch->alive = count;
    for (u32 k = 0; k < count; ++k) {
        void** top = (void**)(stacks + (k + 1ul) * STACK_BYTES - k % 64 * 64) - 2;
        *top = run_on_own_stack;
        launch->stack_of[k] = top - SAVED_REGISTERS;
        launch->warps[k / WARP].alive |= 1u << k % WARP;
    }
    while (launch->alive) {
        const u64 before = launch->progress;
        for (u32 turn = 0; turn < count; ++turn) {
            const u32 k = turn * ptx_turn_step % count;
            if (launch->warps[k / WARP].alive >> k % WARP & 1)
                switch_stacks(&launch->threads[k], &launch->scheduler, launch->stack_of[k]);
        }
        if (launch->progress == before) ptx_fail(launch->threads, LAUNCH_FAILED); /* a deadlock */
    }
}

/* Launching. */

static void unravel(u64 index, const u32* shape, u32* place) {
    for (int axis = 0; axis < 3; index /= shape[axis++]) place[axis] = index % shape[axis];
}

static void run_blocks(Launch* launch) {
    Request* request = launch->request;
    const u32 *grid = request->grid, *block = request->block;
    const u32 count = block[0] * block[1] * block[2];
    for (u32 k = 0; k < count; ++k) {
        Thread* t = &launch->threads[k];
        *t = (Thread){.laneid = k % WARP, .warpid = k / WARP, .launch = launch};
        t->shared = launch->shared.start;
        memcpy(t->ntid, block, sizeof t->ntid), memcpy(t->nctaid, grid, sizeof t->nctaid);
        unravel(k, block, t->tid);
    }
    for (u64 index = 0; index < (u64)grid[0] * grid[1] * grid[2]; ++index) {
        memset((void*)launch->shared.start, 0xFF, launch->shared.size); /* NaNs, not zeros */
        if (launch->shared.writers) memset(launch->shared.writers, 0xFF, launch->shared.size);
        for (u32 k = 0; k < count; ++k) unravel(index, grid, launch->threads[k].ctaid);
        if (request->kernel->cooperates)
            run_in_turns(launch, count);
        else
            for (u32 k = 0; k < count; ++k, ++launch->serial)
                request->kernel->run(&launch->threads[k], request->arguments, 0);
    }
    for (u32 k = 0; k < count; ++k) request->steps += launch->threads[k].steps;
}

/* Returns 0, or the status of a failure. */
int ptx_launch(Request* request) {
    const u64 size = request->kernel->static_shared + request->dynamic_shared;
    Launch* launch = calloc(1, sizeof(Launch));
    launch->request = request, launch->latest = request->regions;
    launch->shared = (Region){(u64)malloc(size), size, request->checks_races ? malloc(size) : 0};
    const int status = setjmp(launch->on_failure);
    if (!status) run_blocks(launch);
    free((void*)launch->shared.start), free(launch->shared.writers), free(launch);
    return status;
}
