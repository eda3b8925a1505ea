/* Stands in for Contiki-NG's header of this name, with the clocks of a CC2538. */
#ifndef CONTIKI_H
#define CONTIKI_H

#include <stdint.h>

#ifndef MAC_CONF_WITH_TSCH
#define MAC_CONF_WITH_TSCH 1
#endif
#ifndef CLOCK_SECOND
#define CLOCK_SECOND 128
#endif
#define RTIMER_SECOND 32768

typedef union {
  unsigned char u8[8];
} linkaddr_t;

typedef uint32_t clock_time_t;
struct etimer { clock_time_t due; };

clock_time_t clock_time(void);
void etimer_set(struct etimer *timer, clock_time_t interval);
int etimer_expired(struct etimer *timer);

/* There is one process, and it waits in one place. */
struct process { void (*thread)(int event, void *data); };

#define PROCESS_THREAD(name, event, data) static void name##_thread(int event, void *data)
#define PROCESS(name, title) PROCESS_THREAD(name, event, data); struct process name = { name##_thread }
#define PROCESS_BEGIN() static int waits; if(waits) goto resume
#define PROCESS_WAIT_EVENT_UNTIL(condition) waits = 1; return; resume: if(!(condition)) return
#define PROCESS_END()

void process_start(struct process *process, void *data);

#endif
