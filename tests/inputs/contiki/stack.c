/* A small stand-in for one TSCH node. It prints its links and what it sends, and aborts if it is misused. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "contiki.h"
#include "net/mac/tsch/tsch.h"
#include "net/netstack.h"
#include "net/packetbuf.h"
#include "stack.h"

/* In rtimer ticks. The uptime lags by EXCHANGE, since the stack notes the time when an ACK has come. */
#define TIMESLOT 328
#define EXCHANGE 160
#define TICK (RTIMER_SECOND / CLOCK_SECOND)
/* The rtimer's ticks have outgrown 32 bits by then. */
#define JOIN_ASN 100000000ULL
#define END_ASN (JOIN_ASN + 2000)

struct tsch_packet {
  uint32_t slot;
  mac_callback_t sent;
};

const linkaddr_t tsch_broadcast_address = { { 255 } };
uint32_t tsch_timing[1] = { TIMESLOT };
uint64_t now = (JOIN_ASN - 50) * TIMESLOT;

static struct tsch_slotframe frame;
static struct tsch_link link;
static char sends_in[UINT16_MAX];
static struct tsch_neighbor queue;
static struct tsch_packet *in_flight;
static struct tsch_packet *finished;
static struct process *running;
static uint32_t buffer;
static int locked;

int
tsch_schedule_remove_all_slotframes(void)
{
  return 1;
}

struct tsch_slotframe *
tsch_schedule_add_slotframe(uint16_t handle, uint16_t size)
{
  (void)handle;
  frame.size = size;
  return &frame;
}

struct tsch_link *
tsch_schedule_add_link(struct tsch_slotframe *slotframe, uint8_t options, enum link_type type,
                       const linkaddr_t *address, uint16_t timeslot, uint16_t channel_offset, uint8_t do_remove)
{
  (void)do_remove;
  printf("%d %d %d %d %d %d\n", slotframe->size, options, (int)type, address->u8[0], timeslot, channel_offset);
  sends_in[timeslot] = options == LINK_OPTION_TX;
  return &link;
}

void
tsch_set_coordinator(int enable)
{
  printf("coordinator %d\n", enable);
}

int
tsch_queue_update_time_source(const linkaddr_t *address)
{
  printf("time_source %d\n", address->u8[0]);
  return 1;
}

uint64_t
tsch_get_network_uptime_ticks(void)
{
  return now < JOIN_ASN * TIMESLOT ? UINT64_MAX : (now - EXCHANGE) / TICK;
}

clock_time_t
clock_time(void)
{
  return (clock_time_t)(now / TICK);
}

void
etimer_set(struct etimer *timer, clock_time_t interval)
{
  timer->due = clock_time() + interval;
}

int
etimer_expired(struct etimer *timer)
{
  return clock_time() >= timer->due;
}

void
process_start(struct process *process, void *data)
{
  running = process;
  running->thread(0, data);
}

void
packetbuf_clear(void)
{
  buffer = 0;
}

int
packetbuf_copyfrom(const void *from, uint16_t length)
{
  assert(length == sizeof(buffer));
  memcpy(&buffer, from, length);
  return length;
}

int
packetbuf_set_addr(uint8_t type, const linkaddr_t *address)
{
  assert(type == PACKETBUF_ADDR_RECEIVER && address->u8[0] == 1);
  return 1;
}

struct tsch_neighbor *
tsch_queue_get_nbr(const linkaddr_t *address)
{
  return !locked && address->u8[0] == 1 ? &queue : NULL;
}

int
tsch_queue_nbr_packet_count(const struct tsch_neighbor *neighbor)
{
  return neighbor == NULL ? -1 : (int)(neighbor->tx_ringbuf.put - neighbor->tx_ringbuf.get);
}

int
ringbufindex_get(struct ringbufindex *ring)
{
  assert(ring->get < ring->put);
  return ring->get++ % QUEUE_LENGTH;
}

void
tsch_queue_free_packet(struct tsch_packet *packet)
{
  assert(locked && packet != in_flight);
  free(packet);
}

static void
send(mac_callback_t sent, void *pointer)
{
  struct tsch_packet *packet = malloc(sizeof(*packet));

  (void)pointer;
  assert(!locked && tsch_queue_nbr_packet_count(&queue) < QUEUE_LENGTH);
  packet->slot = buffer;
  packet->sent = sent;
  queue.tx_array[queue.tx_ringbuf.put++ % QUEUE_LENGTH] = packet;
}

const struct mac_driver NETSTACK_MAC = { send };

/* One rtimer tick of the work that the real stack does in interrupts. */
static void
advance(void)
{
  const unsigned long long asn = ++now / TIMESLOT;

  if(now % TIMESLOT == 0 && sends_in[asn % frame.size] && tsch_queue_nbr_packet_count(&queue) > 0) {
    assert(!locked);
    in_flight = queue.tx_array[queue.tx_ringbuf.get % QUEUE_LENGTH];
    printf("sent %llu %lu\n", asn, (unsigned long)in_flight->slot);
  }
  if(now % TIMESLOT == EXCHANGE && in_flight != NULL) {
    ringbufindex_get(&queue.tx_ringbuf);
    finished = in_flight;
    in_flight = NULL;
  }
}

int
tsch_get_lock(void)
{
  if(in_flight != NULL) {
    printf("waited %llu\n", (unsigned long long)now);
  }
  while(in_flight != NULL) {
    advance();
  }
  locked = 1;
  return 1;
}

void
tsch_release_lock(void)
{
  locked = 0;
}

void
run_stack(int packets_per_ack)
{
  int packets = 0;

  while(now + 1 < END_ASN * TIMESLOT) {
    advance();
    if(finished != NULL) {
      struct tsch_packet *packet = finished;

      finished = NULL;
      packet->sent(NULL, ++packets % packets_per_ack == 0 ? MAC_TX_OK : MAC_TX_NOACK, 1);
      free(packet);
    }
    running->thread(0, NULL);
  }
}
