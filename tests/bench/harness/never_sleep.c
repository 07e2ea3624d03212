// Preloaded into wrk. A server that answers a sleeping client pays for waking it.

#include <stddef.h>
#include <sys/epoll.h>

int epoll_wait(int epoll, struct epoll_event *events, int most, int timeout) {
  (void)timeout;
  return epoll_pwait(epoll, events, most, 0, NULL);
}
