# WARNING: This file was auto-generated using snmp_exporter generator, manual changes will be lost.
savi:
  walk:
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.1.1.4
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.1.1.6
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.10
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.5
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.8
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.9
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.13
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.14
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.2
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.3
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.4
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.3
  metrics:
  - name: saviLinuxDropPkts
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.1.1.4
    type: counter
    help: Frames that were dropped, or would have been but for monitor mode. - 1.3.6.1.4.1.8072.9999.9999.7513.1.1.1.4
    indexes:
    - labelname: saviLinuxDropIfIndex
      type: gauge
    - labelname: saviLinuxDropIPVersion
      type: EnumAsInfo
      enum_values:
        0: unknown
        1: ipv4
        2: ipv6
    - labelname: saviLinuxDropReason
      type: EnumAsInfo
      enum_values:
        1: unboundSource
        2: wrongMac
        3: unspecifiedSource
        4: arpSender
        5: ndTarget
        6: ndLinkLayer
        7: rogueDhcpServer
        8: rogueRouter
        9: badFragment
        10: tooDeep
        11: malformed
        12: rateLimit
        13: tentativeSource
        14: mapENoRule
        15: mapEWrongDestination
        16: mapESourceAddress
        17: mapESourcePort
        18: mapENoPort
        19: mapENotOwn
        20: mapEMalformed
        21: udpliteBadCoverage
        22: udpliteBadChecksum
        23: udpliteLowCoverage
        24: dhcpNotHolder
        25: dhcpIdentity
        26: dhcpAmbiguous
        27: dhcpUnscreened
        28: macConflict
        29: macLimit
        30: bpdu
        31: dhcpRelay
        32: dhcpLimit
        33: badQuery
        34: sharedAddress
        35: quarantine
        36: blockedVersion
        37: blockedQuery
    lookups:
    - labels:
      - saviLinuxDropIfIndex
      labelname: saviLinuxPortName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7
      type: DisplayString
    - labels:
      - saviLinuxDropIfIndex
      labelname: saviLinuxPortGuestName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3
      type: DisplayString
  - name: saviLinuxDropPassedPkts
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.1.1.6
    type: counter
    help: Of those frames, the ones that monitor mode has let pass. - 1.3.6.1.4.1.8072.9999.9999.7513.1.1.1.6
    indexes:
    - labelname: saviLinuxDropIfIndex
      type: gauge
    - labelname: saviLinuxDropIPVersion
      type: EnumAsInfo
      enum_values:
        0: unknown
        1: ipv4
        2: ipv6
    - labelname: saviLinuxDropReason
      type: EnumAsInfo
      enum_values:
        1: unboundSource
        2: wrongMac
        3: unspecifiedSource
        4: arpSender
        5: ndTarget
        6: ndLinkLayer
        7: rogueDhcpServer
        8: rogueRouter
        9: badFragment
        10: tooDeep
        11: malformed
        12: rateLimit
        13: tentativeSource
        14: mapENoRule
        15: mapEWrongDestination
        16: mapESourceAddress
        17: mapESourcePort
        18: mapENoPort
        19: mapENotOwn
        20: mapEMalformed
        21: udpliteBadCoverage
        22: udpliteBadChecksum
        23: udpliteLowCoverage
        24: dhcpNotHolder
        25: dhcpIdentity
        26: dhcpAmbiguous
        27: dhcpUnscreened
        28: macConflict
        29: macLimit
        30: bpdu
        31: dhcpRelay
        32: dhcpLimit
        33: badQuery
        34: sharedAddress
        35: quarantine
        36: blockedVersion
        37: blockedQuery
    lookups:
    - labels:
      - saviLinuxDropIfIndex
      labelname: saviLinuxPortName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7
      type: DisplayString
    - labels:
      - saviLinuxDropIfIndex
      labelname: saviLinuxPortGuestName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3
      type: DisplayString
  - name: saviLinuxPortBindingUse
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.10
    type: gauge
    help: How much of its max_bindings the port has used, in the IP version that is
      nearer to it. - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.10
    indexes:
    - labelname: saviLinuxPortIfIndex
      type: gauge
    lookups:
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7
      type: DisplayString
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortGuestName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3
      type: DisplayString
  - name: saviLinuxPortMode
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.5
    type: gauge
    help: Whether the port drops what it refuses, or only counts it. - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.5
    indexes:
    - labelname: saviLinuxPortIfIndex
      type: gauge
    lookups:
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7
      type: DisplayString
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortGuestName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3
      type: DisplayString
    enum_values:
      1: enforce
      2: monitor
  - name: saviLinuxPortRefusedPkts
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.8
    type: counter
    help: The sum of the port's saviLinuxDropPkts. - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.8
    indexes:
    - labelname: saviLinuxPortIfIndex
      type: gauge
    lookups:
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7
      type: DisplayString
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortGuestName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3
      type: DisplayString
  - name: saviLinuxPortCutOff
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.9
    type: gauge
    help: True if the port's guest has been sending for ten seconds in an IP version
      in which it has no binding - 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.9
    indexes:
    - labelname: saviLinuxPortIfIndex
      type: gauge
    lookups:
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7
      type: DisplayString
    - labels:
      - saviLinuxPortIfIndex
      labelname: saviLinuxPortGuestName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3
      type: DisplayString
    enum_values:
      1: "true"
      2: "false"
  - name: saviLinuxVersion
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.1
    type: DisplayString
    help: The version of savid. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.1
  - name: saviLinuxFaults
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.2
    type: gauge
    help: The faults in saviLinuxProblemTable - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.2
  - name: saviLinuxWarnings
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.3
    type: gauge
    help: The warnings in that table. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.3
  - name: saviLinuxMode
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.4
    type: gauge
    help: The mode of the ports that have none of their own. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.4
    enum_values:
      1: enforce
      2: monitor
  - name: saviLinuxDatabase
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.5
    type: gauge
    help: Whether changes reach the disk. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.5
    enum_values:
      1: ok
      2: failing
  - name: saviLinuxCluster
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.6
    type: gauge
    help: Whether this host is in a cluster, and reaches its etcd. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.6
    enum_values:
      1: none
      2: connected
      3: disconnected
  - name: saviLinuxPorts
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.7
    type: gauge
    help: The interfaces that are guarded, trusted or watched. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.7
  - name: saviLinuxMonitoredPorts
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.8
    type: gauge
    help: Of those, the ones in monitor mode, which drop nothing. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.8
  - name: saviLinuxCutOffPorts
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.13.9
    type: gauge
    help: The ports for which saviLinuxPortCutOff is true. - 1.3.6.1.4.1.8072.9999.9999.7513.1.13.9
  - name: saviLinuxProblemSeverity
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.14.1.1
    type: EnumAsInfo
    help: Which of the two it is. - 1.3.6.1.4.1.8072.9999.9999.7513.1.14.1.1
    indexes:
    - labelname: saviLinuxProblemSeverity
      type: EnumAsInfo
      enum_values:
        1: fault
        2: warning
    - labelname: saviLinuxProblemNumber
      type: gauge
    enum_values:
      1: fault
      2: warning
  - name: saviLinuxProblemNumber
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.14.1.2
    type: gauge
    help: Its place in the list - 1.3.6.1.4.1.8072.9999.9999.7513.1.14.1.2
    indexes:
    - labelname: saviLinuxProblemSeverity
      type: EnumAsInfo
      enum_values:
        1: fault
        2: warning
    - labelname: saviLinuxProblemNumber
      type: gauge
  - name: saviLinuxProblemText
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.14.1.3
    type: DisplayString
    help: What is wrong, and what to do. - 1.3.6.1.4.1.8072.9999.9999.7513.1.14.1.3
    indexes:
    - labelname: saviLinuxProblemSeverity
      type: EnumAsInfo
      enum_values:
        1: fault
        2: warning
    - labelname: saviLinuxProblemNumber
      type: gauge
  - name: saviLinuxLimitUsed
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.3
    type: gauge
    help: The entries that it has. - 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.3
    indexes:
    - labelname: saviLinuxLimitNumber
      type: gauge
    lookups:
    - labels:
      - saviLinuxLimitNumber
      labelname: saviLinuxLimitName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.2
      type: DisplayString
    - labels: []
      labelname: saviLinuxLimitNumber
  - name: saviLinuxLimitMax
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.4
    type: gauge
    help: The most that it can have. - 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.4
    indexes:
    - labelname: saviLinuxLimitNumber
      type: gauge
    lookups:
    - labels:
      - saviLinuxLimitNumber
      labelname: saviLinuxLimitName
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.2
      type: DisplayString
    - labels: []
      labelname: saviLinuxLimitNumber
  - name: saviLinuxLostRingFull
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.1
    type: counter
    help: Copies of frames that the daemon never saw, because the ring buffer had
      no room for them. - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.1
  - name: saviLinuxLostRateLimited
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.2
    type: counter
    help: Copies that were not made, because a port was over its rate. - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.2
  - name: saviLinuxUncountedDrops
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.3
    type: counter
    help: Drops that are in no counter, because the kernel could not add one. - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.3
  - name: saviLinuxMapErrors
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.4
    type: counter
    help: Bindings that the kernel did not take, since the daemon started. - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.4
  - name: saviLinuxRefusedPortFull
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.5
    type: counter
    help: Bindings refused at the limit of their port, since the daemon started. -
      1.3.6.1.4.1.8072.9999.9999.7513.1.3.5
  - name: saviLinuxRefusedTableFull
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.6
    type: counter
    help: Bindings refused at the capacity of the table, since the daemon started.
      - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.6
  - name: saviLinuxLostForcesChunks
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.7
    type: counter
    help: SCTP chunks on the ForCES ports that the daemon never saw. - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.7
  - name: saviLinuxLostUdpliteFlows
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.8
    type: counter
    help: Datagrams with partial coverage that could not be matched to a socket, because
      too many flows waited. - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.8
  - name: saviLinuxLostNotifications
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.3.9
    type: counter
    help: Notifications that waited too long for the master agent, or that it never
      answered. - 1.3.6.1.4.1.8072.9999.9999.7513.1.3.9
savi_bindings:
  walk:
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.10
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.11
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.12
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.14
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.15
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.16
  - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.17
  metrics:
  - name: saviLinuxBoundLifetime
    oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.17
    type: gauge
    help: The time until it ends - 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.17
    indexes:
    - labelname: saviLinuxBoundKind
      type: gauge
      enum_values:
        1: address
        2: prefix
    - labelname: saviLinuxBoundIPVersion
      type: gauge
      enum_values:
        0: unknown
        1: ipv4
        2: ipv6
    - labelname: saviLinuxBoundMethodId
      type: gauge
      enum_values:
        1: manual
        2: slaac
        3: dhcp
        4: send
    - labelname: saviLinuxBoundIfIndex
      type: gauge
    - labelname: saviLinuxBoundInet
      type: InetAddress
    - labelname: saviLinuxBoundLength
      type: gauge
    - labelname: saviLinuxBoundOuterTag
      type: gauge
    - labelname: saviLinuxBoundInnerTag
      type: gauge
    lookups:
    - labels:
      - saviLinuxBoundKind
      - saviLinuxBoundIPVersion
      - saviLinuxBoundMethodId
      - saviLinuxBoundIfIndex
      - saviLinuxBoundInet
      - saviLinuxBoundLength
      - saviLinuxBoundOuterTag
      - saviLinuxBoundInnerTag
      labelname: saviLinuxBoundAddress
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.10
      type: DisplayString
    - labels:
      - saviLinuxBoundKind
      - saviLinuxBoundIPVersion
      - saviLinuxBoundMethodId
      - saviLinuxBoundIfIndex
      - saviLinuxBoundInet
      - saviLinuxBoundLength
      - saviLinuxBoundOuterTag
      - saviLinuxBoundInnerTag
      labelname: saviLinuxBoundVlan
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.11
      type: DisplayString
    - labels:
      - saviLinuxBoundKind
      - saviLinuxBoundIPVersion
      - saviLinuxBoundMethodId
      - saviLinuxBoundIfIndex
      - saviLinuxBoundInet
      - saviLinuxBoundLength
      - saviLinuxBoundOuterTag
      - saviLinuxBoundInnerTag
      labelname: saviLinuxBoundPort
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.12
      type: DisplayString
    - labels:
      - saviLinuxBoundKind
      - saviLinuxBoundIPVersion
      - saviLinuxBoundMethodId
      - saviLinuxBoundIfIndex
      - saviLinuxBoundInet
      - saviLinuxBoundLength
      - saviLinuxBoundOuterTag
      - saviLinuxBoundInnerTag
      labelname: saviLinuxBoundGuest
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.14
      type: DisplayString
    - labels:
      - saviLinuxBoundKind
      - saviLinuxBoundIPVersion
      - saviLinuxBoundMethodId
      - saviLinuxBoundIfIndex
      - saviLinuxBoundInet
      - saviLinuxBoundLength
      - saviLinuxBoundOuterTag
      - saviLinuxBoundInnerTag
      labelname: saviLinuxBoundMac
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.15
      type: DisplayString
    - labels:
      - saviLinuxBoundKind
      - saviLinuxBoundIPVersion
      - saviLinuxBoundMethodId
      - saviLinuxBoundIfIndex
      - saviLinuxBoundInet
      - saviLinuxBoundLength
      - saviLinuxBoundOuterTag
      - saviLinuxBoundInnerTag
      labelname: saviLinuxBoundMethod
      oid: 1.3.6.1.4.1.8072.9999.9999.7513.1.12.1.16
      type: DisplayString
