/* SPDX-License-Identifier: MIT
 *
 * Preloaded, this counts the allocations that code in one range of addresses asks for.
 */
#include <errno.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

static _Atomic uintptr_t first, last;
static _Atomic size_t allocations;

/* Returns the count so far, and starts a new one for callers from start to end. */
size_t restart_count(uintptr_t start, uintptr_t end)
{
    first = start;
    last = end;
    return atomic_exchange(&allocations, 0);
}

static void note(const void *caller)
{
    if (first <= (uintptr_t)caller && (uintptr_t)caller < last)
        allocations++;
}

void *malloc(size_t size)
{
    note(__builtin_return_address(0));
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    note(__builtin_return_address(0));
    return __libc_calloc(count, size);
}

void *realloc(void *old, size_t size)
{
    note(__builtin_return_address(0));
    return __libc_realloc(old, size);
}

int posix_memalign(void **memory, size_t alignment, size_t size)
{
    note(__builtin_return_address(0));
    *memory = __libc_memalign(alignment, size);
    return *memory ? 0 : ENOMEM;
}
