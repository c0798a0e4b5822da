"""Calls the real CNI plugins and savi's, as a runtime does."""
import json

from .box import Box
from .hosts import Host
from .savid import BIN


class Cni:
    def __init__(self, lab, first="bridge", version="1.0.0"):
        self.lab, self.box = lab, Box(lab)
        self.network = {"cniVersion": version, "name": "pods"}
        pools = {"type": "host-local", "ranges": [[{"subnet": "10.22.0.0/16"}], [{"subnet": "fd22::/64"}]]}
        self.first = {"type": first, "bridge": "cni0", "isGateway": True, "ipam": pools}

    def call(self, command, plugin, pod=None, check=True, env=None, **keys):
        program = BIN / "savi-agent" if plugin["type"] == "savi" else f"/usr/lib/cni/{plugin['type']}"
        names = {"CNI_CONTAINERID": f"id-{pod.name}", "CNI_NETNS": f"/run/netns/{pod.name}", "CNI_IFNAME": "eth0",
                 "CNI_ARGS": f"IgnoreUnknown=1;K8S_POD_NAMESPACE=shop;K8S_POD_NAME={pod.name}"} if pod else {}
        if pod and pod.result:
            keys = {"prevResult": pod.result, **keys}
        done = self.box.run([program], input=json.dumps({**self.network, **plugin, **keys}), check=check,
                            env={"CNI_COMMAND": command, "CNI_PATH": "/usr/lib/cni", **names, **(env or {})})
        answer = json.loads(done.stdout or "{}")
        assert bool(done.returncode) == ("code" in answer), done
        return answer

    def savi(self, command, pod=None, **options):
        return self.call(command, {"type": "savi"}, pod, **options)

    def plug(self, name):
        """A pod that the first plugin has set up."""
        self.box.run(f"ip netns add {name}")
        with open(self.box.at(f"/run/netns/{name}")) as space:
            pod = Host(self.lab, name, space.fileno())
        pod.result = None
        pod.result = self.call("ADD", self.first, pod)
        *_, outside, inside = pod.result["interfaces"]
        pod.port, pod.mac = outside["name"], inside["mac"]
        pod.address, pod.address6 = (entry["address"].split("/")[0] for entry in pod.result["ips"])
        return pod

    def add(self, name):
        pod = self.plug(name)
        assert self.savi("ADD", pod) == pod.result
        return pod

    def remove(self, pod):
        self.savi("DEL", pod)
        self.call("DEL", self.first, pod)
        self.box.run(f"ip netns delete {pod.name}")
