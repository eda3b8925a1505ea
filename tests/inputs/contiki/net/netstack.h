/* Stands in for Contiki-NG's header of this name. */
enum { MAC_TX_OK, MAC_TX_COLLISION, MAC_TX_NOACK };

typedef void (*mac_callback_t)(void *pointer, int status, int transmissions);
struct mac_driver { void (*send)(mac_callback_t sent, void *pointer); };

extern const struct mac_driver NETSTACK_MAC;
