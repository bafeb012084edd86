/* The interface between a translated kernel, the launcher and the launcher's callers. */

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long u64;

/* Memory that a kernel may touch. */
typedef struct {
    u64 start, size;
    int* writers; /* if races are checked: the thread that stored each word, or -1 */
    u64 moved;    /* the bytes loaded and stored */
} Region;

typedef struct Launch Launch;

typedef struct {
    u32 tid[3], ntid[3], ctaid[3], nctaid[3], laneid, warpid;
    u64 shared; /* the address of the thread block's shared memory */
    u64 steps;  /* the instructions executed */
    Launch* launch;
} Thread;

typedef struct {
    void (*run)(Thread*, void** arguments, void* result);
    u32 cooperates; /* whether it has a barrier or a warp-wide instruction */
    u32 static_shared, most_threads;
    void* variables; /* those of its module */
    u64 variables_size;
} Kernel;

typedef struct {
    const Kernel* kernel;
    u32 grid[3], block[3], dynamic_shared, checks_races;
    void** arguments;
    Region* regions; /* in order of address */
    u64 region_count;
    u64 steps; /* set by the launcher */
} Request;

/* CUDA's statuses, and one for races. */
enum { ILLEGAL_ADDRESS = 700, MISALIGNED_ADDRESS = 716, LAUNCH_FAILED = 719, RACE = 9000 };
enum { LOAD, STORE, ATOMIC };
