"""The live page: `nfemu demo` and `nfemu monitor --web`."""

from nfemu.live.serving import demonstrate as demonstrate, monitor_web as monitor_web
