from lbekf_ros.messages.outgoing import table_message

message = table_message({"from": [1, 1], "to": [2, 3], "range": [4.2, 7.9]}, stamp=12.5, frame="")
