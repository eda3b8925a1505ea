# Your own model. Add its arguments as in +channel.loss=0.2.
kind: own
_target_: ??? # your subclass of sensched.Channels, as in my_module.MyChannels
