# For the generator of Prometheus's snmp_exporter. snmp.yml and snmp-0.21.yml are made from it.
modules:
  savi:
    walk:
      - saviLinuxHealth
      - saviLinuxProblemTable
      - saviLinuxLimitUsed
      - saviLinuxLimitMax
      - saviLinuxLosses
      - saviLinuxPortMode
      - saviLinuxPortRefusedPkts
      - saviLinuxPortCutOff
      - saviLinuxPortBindingUse
      - saviLinuxDropPkts
      - saviLinuxDropPassedPkts
    lookups:
      - {source_indexes: [saviLinuxPortIfIndex], lookup: saviLinuxPortName}
      - {source_indexes: [saviLinuxPortIfIndex], lookup: saviLinuxPortGuestName}
      - {source_indexes: [saviLinuxDropIfIndex], lookup: saviLinuxPortName}
      - {source_indexes: [saviLinuxDropIfIndex], lookup: saviLinuxPortGuestName}
      - {source_indexes: [saviLinuxLimitNumber], lookup: saviLinuxLimitName, drop_source_indexes: true}
    overrides:
      saviLinuxDropReason: {type: EnumAsInfo}
      saviLinuxDropIPVersion: {type: EnumAsInfo}
      saviLinuxProblemSeverity: {type: EnumAsInfo}

  # A series for each binding, so scrape it seldom on a large host.
  savi_bindings:
    walk: [saviLinuxBoundLifetime]
    lookups:
      - source_indexes: &binding
          - saviLinuxBoundKind
          - saviLinuxBoundIPVersion
          - saviLinuxBoundMethodId
          - saviLinuxBoundIfIndex
          - saviLinuxBoundInet
          - saviLinuxBoundLength
          - saviLinuxBoundOuterTag
          - saviLinuxBoundInnerTag
        lookup: saviLinuxBoundAddress
      - {source_indexes: *binding, lookup: saviLinuxBoundVlan}
      - {source_indexes: *binding, lookup: saviLinuxBoundPort}
      - {source_indexes: *binding, lookup: saviLinuxBoundGuest}
      - {source_indexes: *binding, lookup: saviLinuxBoundMac}
      - {source_indexes: *binding, lookup: saviLinuxBoundMethod}
