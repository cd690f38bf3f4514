# One ranging round as a UWB driver might publish it: no header, integer ids, millimetres.
uint16 tag_id
PeerRange[] ranges
