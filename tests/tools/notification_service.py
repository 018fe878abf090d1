"""A desktop's notification service. It prints its bus's address, then one notification's title and text, and ends."""

import json
import os

from jeepney import HeaderFields, MessageType, new_error, new_method_return
from jeepney.bus_messages import message_bus
from jeepney.io.blocking import open_dbus_connection

with open_dbus_connection() as bus:
    bus.send_and_get_reply(message_bus.RequestName("org.freedesktop.Notifications"))
    print(os.environ["DBUS_SESSION_BUS_ADDRESS"], flush=True)
    while True:
        call = bus.receive()
        if call.header.message_type != MessageType.method_call:
            continue
        member = call.header.fields[HeaderFields.member]
        if member == "Notify":
            assert call.header.fields[HeaderFields.signature] == "susssasa{sv}i"
            bus.send(new_method_return(call, "u", (1,)))
            print(json.dumps(call.body[3:5]))
            break
        if member == "GetServerInformation":
            bus.send(new_method_return(call, "ssss", ("test", "test", "1", "1.2")))
        else:
            bus.send(new_error(call, "org.freedesktop.DBus.Error.UnknownMethod"))
