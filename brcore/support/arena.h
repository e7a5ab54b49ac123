/* Scratch memory for one evaluation: a stack that starts in the caller's frame and grows on the heap. */
#ifndef BRCORE_ARENA_H
#define BRCORE_ARENA_H

#include <stdint.h>
#include <stdlib.h>

#ifdef BRCORE_CHECKED
/* One allocation a request, so that AddressSanitizer sees an overrun of any array. */
#define BR_LOCAL_BYTES 32
#define BR_CHUNK_BYTES 0
#else
#define BR_LOCAL_BYTES 32768
/* Untouched pages cost nothing, and glibc keeps a block this large for the next call, where it unmaps small ones. */
#define BR_CHUNK_BYTES 8388608
#endif

typedef struct br_chunk {
    struct br_chunk *below;
    size_t size;
} br_chunk;

typedef struct {
    br_chunk *chunk;
    char *next, *end;
} br_mark;

typedef struct {
    br_mark top;
    br_chunk *spare; /* the largest chunk released, kept so that a loop does not allocate on every turn */
    int failed;      /* set once a request has returned NULL */
    char local[BR_LOCAL_BYTES];
} br_arena;

static inline char *br_align(char *address) { return address + (-(uintptr_t)address & 31); }

static inline void br_arena_open(br_arena *arena) {
    arena->top.chunk = arena->spare = NULL;
    arena->top.next = arena->local;
    arena->top.end = arena->local + BR_LOCAL_BYTES;
    arena->failed = 0;
}

static int br_arena_grow(br_arena *arena, size_t bytes) {
    size_t size = bytes + sizeof(br_chunk) + 32;
    br_chunk *chunk = arena->spare;
    if (size < BR_CHUNK_BYTES) size = BR_CHUNK_BYTES;
    if (chunk && chunk->size >= size) {
        arena->spare = NULL;
    } else {
        if (!(chunk = (br_chunk *)malloc(size))) return 0;
        chunk->size = size;
    }
    chunk->below = arena->top.chunk;
    arena->top.chunk = chunk;
    arena->top.next = (char *)(chunk + 1);
    arena->top.end = (char *)chunk + chunk->size;
    return 1;
}

static inline void *br_take_bytes(br_arena *arena, size_t bytes) {
    char *start;
    if ((size_t)(arena->top.end - arena->top.next) < bytes + 32 && !br_arena_grow(arena, bytes)) {
        arena->failed = 1;
        return NULL;
    }
    start = br_align(arena->top.next);
    arena->top.next = start + bytes;
    return start;
}

static inline double *br_take(br_arena *arena, size_t count) {
    return (double *)br_take_bytes(arena, count * sizeof(double));
}

static inline void br_release(br_arena *arena, br_mark mark) {
    while (arena->top.chunk != mark.chunk) {
        br_chunk *chunk = arena->top.chunk;
        arena->top.chunk = chunk->below;
        if (BR_CHUNK_BYTES && (!arena->spare || arena->spare->size < chunk->size)) {
            br_chunk *smaller = arena->spare;
            arena->spare = chunk;
            chunk = smaller;
        }
        free(chunk);
    }
    arena->top = mark;
}

static inline void br_arena_close(br_arena *arena) {
    br_mark bottom = {NULL, NULL, NULL};
    br_release(arena, bottom);
    free(arena->spare);
}

#endif
