/* Declares as much of Contiki-NG's TSCH as a schedule needs. stack.c implements it. */
#define LINK_OPTION_TX 1
#define LINK_OPTION_RX 2
#define LINK_OPTION_SHARED 4
#define LINK_OPTION_TIME_KEEPING 8

enum link_type { LINK_TYPE_NORMAL, LINK_TYPE_ADVERTISING };
struct tsch_slotframe { uint16_t size; };
struct tsch_link { uint16_t timeslot; };

extern const linkaddr_t tsch_broadcast_address;
int tsch_schedule_remove_all_slotframes(void);
struct tsch_slotframe *tsch_schedule_add_slotframe(uint16_t handle, uint16_t size);
struct tsch_link *tsch_schedule_add_link(struct tsch_slotframe *slotframe, uint8_t options, enum link_type type,
                                         const linkaddr_t *address, uint16_t timeslot, uint16_t channel_offset,
                                         uint8_t do_remove);

enum { tsch_ts_timeslot_length };
extern uint32_t tsch_timing[1];
uint64_t tsch_get_network_uptime_ticks(void);
void tsch_set_coordinator(int enable);
int tsch_get_lock(void);
void tsch_release_lock(void);

#define QUEUE_LENGTH 8

struct tsch_packet;
struct ringbufindex { unsigned put, get; };
struct tsch_neighbor {
  struct tsch_packet *tx_array[QUEUE_LENGTH];
  struct ringbufindex tx_ringbuf;
};

int ringbufindex_get(struct ringbufindex *ring);
struct tsch_neighbor *tsch_queue_get_nbr(const linkaddr_t *address);
int tsch_queue_nbr_packet_count(const struct tsch_neighbor *neighbor);
void tsch_queue_free_packet(struct tsch_packet *packet);
int tsch_queue_update_time_source(const linkaddr_t *address);
