/* SPDX-License-Identifier: MIT
 *
 * A process that knows libdrm and nothing of EGL. It holds one syncobj of the render node that its argument names.
 *
 * Standard input is a socket. A request is a 64-bit command, which may carry an fd, and then a 64-bit point. The reply
 * is a 64-bit number, which may carry an fd too.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>
#include <xf86drm.h>

enum command { HOLD, CREATE, SIGNAL, WAIT, POLL, VALUE, LAST_SUBMITTED };

union control {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof(int))];
};

/* Returns 0 at the end of the input. */
static int receive(uint64_t *number, int *fd)
{
    union control control;
    struct iovec data = {number, sizeof *number};
    struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
    if (recvmsg(STDIN_FILENO, &message, 0) != sizeof *number)
        return 0;
    if (CMSG_FIRSTHDR(&message))
        memcpy(fd, CMSG_DATA(&control.header), sizeof *fd);
    return 1;
}

static void reply(uint64_t number, int fd)
{
    union control control = {.header = {.cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
    struct iovec data = {&number, sizeof number};
    struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = &control};
    memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
    message.msg_controllen = fd < 0 ? 0 : sizeof control;
    if (sendmsg(STDIN_FILENO, &message, 0) != sizeof number)
        err(1, "sendmsg");
}

static void must(int result, const char *what)
{
    if (result != 0)
        err(1, "%s", what);
}

int main(int argc, char **argv)
{
    int device = argc == 2 ? open(argv[1], O_RDWR | O_CLOEXEC) : -1, given = -1;
    uint32_t syncobj = 0;
    uint64_t command, point;
    must(device < 0, "open");

    while (receive(&command, &given) && receive(&point, &given)) {
        uint64_t answer = 0;
        int made = -1;
        switch (command) {
        case HOLD:
            must(drmSyncobjFDToHandle(device, given, &syncobj), "import");
            close(given);
            break;
        case CREATE:
            must(drmSyncobjCreate(device, 0, &syncobj), "create");
            must(drmSyncobjHandleToFD(device, syncobj, &made), "export");
            break;
        case SIGNAL:
            must(drmSyncobjTimelineSignal(device, &syncobj, &point, 1), "signal");
            break;
        case WAIT:
        case POLL: {
            int64_t deadline = command == WAIT ? INT64_MAX : 0;
            int result = drmSyncobjTimelineWait(device, &syncobj, &point, 1, deadline,
                                                DRM_SYNCOBJ_WAIT_FLAGS_WAIT_FOR_SUBMIT, NULL);
            must(result == -ETIME ? 0 : result, "wait");
            answer = result == 0;
            break;
        }
        case VALUE:
        case LAST_SUBMITTED:
            must(drmSyncobjQuery2(device, &syncobj, &answer, 1,
                                  command == VALUE ? 0 : DRM_SYNCOBJ_QUERY_FLAGS_LAST_SUBMITTED),
                 "query");
            break;
        default:
            errx(1, "unknown command");
        }
        reply(answer, made);
    }
    return 0;
}
