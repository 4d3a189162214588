/* Usage: sdl_player FILM WIDTH HEIGHT
 *
 * Plays a file of RGBA frames with SDL's OpenGL ES renderer, and keeps the last one on the screen.
 */
#include <SDL.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "failed: %s: %s\n", #condition, SDL_GetError()), exit(1)))

int main(int argc, char **argv)
{
    CHECK(argc == 4);
    int width = atoi(argv[2]), height = atoi(argv[3]);
    FILE *film = fopen(argv[1], "rb");
    void *frame = calloc(width * height, 4);
    CHECK(film && frame);

    /* A window for desktop GL makes SDL load libEGL. The renderer then unloads it, and loads it again for ES. */
    CHECK(SDL_Init(SDL_INIT_VIDEO) == 0);
    Uint32 flags = SDL_WINDOW_OPENGL | SDL_WINDOW_BORDERLESS | SDL_WINDOW_RESIZABLE;
    SDL_Window *window = SDL_CreateWindow("film", 0, 0, width, height, flags);
    CHECK(window);
    SDL_GLContext desktop = SDL_GL_CreateContext(window);
    CHECK(desktop);
    SDL_GL_DeleteContext(desktop);

    SDL_SetHint(SDL_HINT_RENDER_DRIVER, "opengles2");
    SDL_Renderer *renderer = SDL_CreateRenderer(window, -1, SDL_RENDERER_PRESENTVSYNC);
    CHECK(renderer);
    const char *(*get_string)(unsigned) = SDL_GL_GetProcAddress("glGetString");
    enum { GL_VERSION = 0x1f02 };
    fprintf(stderr, "version: %s\n", get_string(GL_VERSION));

    SDL_Texture *texture = SDL_CreateTexture(renderer, SDL_PIXELFORMAT_RGBA32, SDL_TEXTUREACCESS_STATIC, width, height);
    CHECK(texture);
    for (SDL_Event event;;) {
        if (fread(frame, width * height * 4, 1, film) == 1) {
            SDL_PumpEvents();
            CHECK(SDL_UpdateTexture(texture, NULL, frame, width * 4) == 0);
        } else {
            CHECK(SDL_WaitEvent(&event));
        }
        CHECK(SDL_RenderClear(renderer) == 0);
        CHECK(SDL_RenderCopy(renderer, texture, NULL, &(SDL_Rect){0, 0, width, height}) == 0);
        SDL_RenderPresent(renderer);
    }
}
