/* Declares as much of Contiki-NG's TSCH as a schedule needs. print_links.c implements it. */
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
