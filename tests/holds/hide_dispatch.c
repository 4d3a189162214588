/* Preloaded, this makes Mesa look like one that does not export its dispatch functions. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <string.h>

void *dlsym(void *library, const char *name)
{
    void *(*real)(void *, const char *) = dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.34");
    return real(library, strstr(name, "glapi_set_dispatch") ? "no such function" : name);
}
