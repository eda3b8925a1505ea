"""Packet logs, which `log_file.read_log` reads in three steps, and then has checked by `readers.audit`.

1. It opens the file as rows under named columns.
2. `layout_detection` tells whether a row is a slot or a received packet.
3. `wide_layout` or `reception_layout` turns the rows into the outcomes of each link.
"""
