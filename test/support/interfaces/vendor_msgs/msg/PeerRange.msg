uint16 peer_id
uint32 distance_mm
