"""A host and a router that speak SEND, written from RFC 3971 and 3972. They share nothing with savid."""
import hashlib
import ipaddress
import os
import select
import struct
import subprocess
import threading
import time

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from scapy.layers.inet6 import (ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6ND_RA, ICMPv6NDOptDstLLAddr, ICMPv6NDOptPrefixInfo,
                                IPv6, in6_chksum)

from .frames import ether, send
from .hosts import heard

TAG = bytes.fromhex("086fca5e10b200c99c8ce00164277c08")
CGA, SIGNATURE, TIMESTAMP, NONCE = 11, 12, 13, 14


def packed(address):
    return ipaddress.IPv6Address(address).packed


def public_der(key):
    return key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)


def option(kind, value):
    value += bytes(-(len(value) + 2) % 8)
    return bytes([kind, (len(value) + 2) // 8]) + value


def summed(header, message):
    message = message[:2] + bytes(2) + message[4:]
    return message[:2] + struct.pack("!H", in6_chksum(58, header, message)) + message[4:]


def interface_id(parameters, sec):
    digest = hashlib.sha1(parameters).digest()
    return bytes([digest[0] & 0b00011100 | sec << 5]) + digest[1:8]


def new_key(bits):
    if bits >= 1024:
        return rsa.generate_private_key(65537, bits)
    # The library refuses to make a weak one.
    made = subprocess.run(["openssl", "genrsa", str(bits)], check=True, capture_output=True)
    return serialization.load_pem_private_key(made.stdout, None)


class Cga:
    def __init__(self, prefix="2001:db8:1::", bits=1024, sec=0, key=None):
        self.key = key or new_key(bits)
        self.public = public_der(self.key.public_key())
        modifier = os.urandom(16)
        while any(hashlib.sha1(modifier + bytes(9) + self.public).digest()[:2 * sec]):
            modifier = os.urandom(16)
        self.parameters = modifier + packed(prefix)[:8] + bytes(1) + self.public
        self.address = str(ipaddress.IPv6Address(packed(prefix)[:8] + interface_id(self.parameters, sec)))

    def secure(self, source, destination, message, nonce=None, skew=0, signer=None, appended=b""):
        header = IPv6(src=source, dst=destination, hlim=255, nh=58)
        body = bytes(header / message)[40:]
        body += option(CGA, bytes([-(len(self.parameters) + 4) % 8, 0]) + self.parameters)
        body += option(NONCE, nonce) if nonce else b""
        body = summed(header, body + option(TIMESTAMP, bytes(6) + struct.pack("!Q", int((time.time() + skew) * 65536))))
        signature = (signer or self).key.sign(TAG + packed(source) + packed(destination) + body,
                                              padding.PKCS1v15(), hashes.SHA1())
        body += option(SIGNATURE, bytes(2) + hashlib.sha1(self.public).digest()[:16] + signature) + appended
        return header / summed(header, body)

    def dad(self, mac, **how):
        group = packed("ff02::1:ff00:0")[:13] + packed(self.address)[13:]
        return ether(mac, "33:33:" + group[12:].hex(":"), type=0x86dd) / self.secure(
            "::", str(ipaddress.IPv6Address(group)), ICMPv6ND_NS(tgt=self.address), os.urandom(6), **how)

    def router_advertisement(self, mac, prefixes, **how):
        message = ICMPv6ND_RA()
        for prefix in prefixes:
            message /= ICMPv6NDOptPrefixInfo(prefix=prefix, prefixlen=64)
        return ether(mac, "33:33:00:00:00:01", type=0x86dd) / self.secure(self.address, "ff02::1", message, **how)


def checked_nonce(frame):
    """That of a neighbour solicitation, which must be secured in every way by the holder of its source."""
    source, destination, message = frame[22:38], frame[38:54], frame[54:]
    options, offset = {}, 24
    while SIGNATURE not in options:
        start, offset = offset, offset + 8 * message[offset + 1]
        options[message[start]] = message[start + 2:offset]
    parameters = options[CGA][2:len(options[CGA]) - options[CGA][0]]
    assert source == parameters[16:24] + interface_id(parameters, 0)
    assert options[SIGNATURE][2:18] == hashlib.sha1(parameters[25:]).digest()[:16]
    assert abs(int.from_bytes(options[TIMESTAMP][6:], "big") / 65536 - time.time()) < 60
    key = serialization.load_der_public_key(parameters[25:])
    key.verify(options[SIGNATURE][18:18 + key.key_size // 8],
               TAG + source + destination + summed(IPv6(frame[14:54]), message[:start]), padding.PKCS1v15(),
               hashes.SHA1())
    return options[NONCE]


class SendHost:
    """Answers the secured solicitations for one address. The guest's own IPv6 is off."""

    def __init__(self, guest, cga):
        self.guest, self.cga, self.probes, self.answering = guest, cga, [], True
        self.wire, self.done = guest.wire(protocol=0x86dd), threading.Event()
        thread = threading.Thread(target=self._serve)
        thread.start()
        guest.lab.cleanup.callback(thread.join)
        guest.lab.cleanup.callback(self.done.set)

    def announce(self):
        send(self.guest, self.cga.dad(self.guest.mac))

    def _serve(self):
        while not self.done.is_set():
            select.select([self.wire], [], [], 0.05)
            for frame in heard(self.wire):
                if frame[38:54] == frame[62:78] == packed(self.cga.address) and frame[54] == 135 and self.answering:
                    self._answer(frame, checked_nonce(frame))

    def _answer(self, frame, nonce):
        self.probes.append(frame)
        message = ICMPv6ND_NA(tgt=self.cga.address, R=0, S=1) / ICMPv6NDOptDstLLAddr(lladdr=self.guest.mac)
        self.wire.send(bytes(ether(self.guest.mac, frame[6:12].hex(":"), type=0x86dd) / self.cga.secure(
            self.cga.address, str(ipaddress.IPv6Address(frame[22:38])), message, nonce)))


class Certified:
    """A key and its certificate, made by the openssl command."""

    def __init__(self, lab, name, block, issuer=None, days=2):
        self.cga = Cga("fe80::", bits=2048)
        self.key, self.path = lab.file(name, ".key"), lab.file(name, ".pem")
        self.key.write_bytes(self.cga.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        extensions = "basicConstraints = critical, CA:true\n"
        extensions += f"sbgp-ipAddrBlock = critical, IPv6:{block}\n" if block else ""
        public = lab.file(name, ".der")
        public.write_bytes(self.cga.public)
        signing = ["-force_pubkey", public, "-CA", issuer.path, "-CAkey", issuer.key] if issuer else ["-key", self.key]
        subprocess.run(["openssl", "x509", "-new", "-subj", f"/CN={name}", "-days", str(days), "-out", self.path,
                        "-extfile", lab.file(name, ".ext", extensions), *signing], check=True, capture_output=True)
        if days == 0:
            time.sleep(1)  # until it has expired
