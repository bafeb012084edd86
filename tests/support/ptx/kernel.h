/* What a translated kernel starts with. Every register is a u64 that holds a bit pattern. */

#pragma once

#include "launch.h"

typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long s64;
typedef __int128 s128;
typedef unsigned __int128 u128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

/* These are macros, because a kernel can be too long for the compiler to inline anything. */
#define AS(size, bits) ((union { u##size b; f##size f; }){.b = (bits)}).f
#define BITS(size, value) ((union { u##size b; f##size f; }){.f = (value)}).b
#define FLUSHED(bits) ({ register u32 z = (bits); z & 0x7F800000 ? z : z & 0x80000000; })

/* launch.c defines and describes these. */
void* ptx_global(Thread*, u64 address, u32 size, int access);
void* ptx_shared(Thread*, u32 offset, u32 size, int access);
void ptx_fail(Thread*, int status);
void ptx_barrier(Thread*);
u32 ptx_ballot(Thread*, u32 mask, u32 value);
u64 ptx_shuffle(Thread*, u32 mask, u32 value, char mode, u32 lane, u32 limits);
u32 ptx_reduce(Thread*, u32 mask, u32 value, u32 (*combine)(u32, u32));
u64 ptx_rounding(char mode, u64 bits);
u64 ptx_saturated(f64 whole, int size, int is_signed);
u64 ptx_field(u64 bits, u8 first, u8 count, int size, int is_signed);
u64 ptx_with_field(u64 field, u64 bits, u8 first, u8 count);
u32 ptx_permuted(u32 low, u32 high, u32 selectors);
u64 ptx_reversed(u64 bits, int size);
