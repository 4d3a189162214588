/* Preloaded, this keeps count of the allocations that code in one range of addresses asks for.
 *
 * Each of those gets a spare word at its end, with a mark by which `free` knows it again.
 */
#include <errno.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *memory);

static _Atomic uintptr_t first, last;
static _Atomic size_t made, live_bytes;

void watch_allocations(uintptr_t start, uintptr_t end)
{
    first = start;
    last = end;
}

size_t allocations_made(void)
{
    return made;
}

size_t allocated_bytes(void)
{
    return live_bytes;
}

/* The room for a mark: none, unless the calling code is watched. */
#define SPARE spare_for((uintptr_t)__builtin_return_address(0))

static size_t spare_for(uintptr_t caller)
{
    return first <= caller && caller < last ? sizeof(uintptr_t) : 0;
}

static uintptr_t *last_word(void *memory)
{
    return (uintptr_t *)((char *)memory + malloc_usable_size(memory)) - 1;
}

static uintptr_t mark_of(void *memory)
{
    return (uintptr_t)memory ^ 0x9e3779b97f4a7c15;
}

static void *note(void *memory, bool is_watched)
{
    if (memory && is_watched) {
        *last_word(memory) = mark_of(memory);
        made++;
        live_bytes += malloc_usable_size(memory);
    }
    return memory;
}

static void forget(void *memory)
{
    if (memory && *last_word(memory) == mark_of(memory)) {
        *last_word(memory) = 0;
        live_bytes -= malloc_usable_size(memory);
    }
}

void *malloc(size_t size)
{
    size_t spare = SPARE;
    return note(__libc_malloc(size + spare), spare);
}

void *calloc(size_t count, size_t size)
{
    size_t spare = SPARE;
    return spare ? note(__libc_calloc(1, count * size + spare), true) : __libc_calloc(count, size);
}

void *realloc(void *old, size_t size)
{
    size_t spare = SPARE;
    forget(old);
    return note(__libc_realloc(old, size + spare), spare);
}

int posix_memalign(void **memory, size_t alignment, size_t size)
{
    size_t spare = SPARE;
    *memory = note(__libc_memalign(alignment, size + spare), spare);
    return *memory ? 0 : ENOMEM;
}

void free(void *memory)
{
    forget(memory);
    __libc_free(memory);
}
