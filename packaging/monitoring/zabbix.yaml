zabbix_export:
  version: '6.0'
  groups:
    - uuid: 36bff6c29af64692839d077febfc7079
      name: Templates/Network devices
  templates:
    - uuid: eb2a1685931e45b796e2c4804dcb1b85
      template: savi by SNMP
      name: savi by SNMP
      description: Source address validation. The host needs an SNMP interface whose user may read SAVI-LINUX-MIB.
      groups:
        - name: Templates/Network devices
      items:
        - uuid: 686f2096e15443f6af9147528c2c5e71
          name: 'savi: Version'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.1.0'
          key: 'savi.version'
          history: 7d
          value_type: CHAR
          trends: '0'
        - uuid: 3292c4a275944042931fbaf72217eb2f
          name: 'savi: Faults'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.2.0'
          key: 'savi.faults'
          history: 7d
          triggers:
            - uuid: 0023d5cae6a1416388d3ad50a30830c6
              name: 'savi has a fault'
              expression: 'last(/savi by SNMP/savi.faults)>0'
              priority: HIGH
              description: "Something that should be guarded may not be. Run 'savictl status'."
            - uuid: 24898d208c7c4bbab30765a598a6fc95
              name: 'savi does not answer'
              expression: 'nodata(/savi by SNMP/savi.faults,5m)=1'
              priority: HIGH
              description: "savid is down, or snmpd is. The filter goes on, but learns nothing."
        - uuid: 0891223089314abeaa1e30418a1fb442
          name: 'savi: Warnings'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.3.0'
          key: 'savi.warnings'
          history: 7d
          triggers:
            - uuid: b76507506134457a9e7816422de8f355
              name: 'savi has a warning'
              expression: 'min(/savi by SNMP/savi.warnings,15m)>0'
              priority: INFO
              description: "Run 'savictl status'."
        - uuid: 9cf6adf8385140f0877876c7fec33d83
          name: 'savi: Mode'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.4.0'
          key: 'savi.mode'
          history: 7d
          valuemap: {name: Mode}
        - uuid: 6866fbb886d249e1bc7f9fe95e7aeb01
          name: 'savi: Database'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.5.0'
          key: 'savi.database'
          history: 7d
          valuemap: {name: Database}
          triggers:
            - uuid: cbdbadcf35f34092a715cc7a1262882b
              name: 'savi cannot write its database'
              expression: 'last(/savi by SNMP/savi.database)=2'
              priority: AVERAGE
              description: "What it learns now would be lost at a reboot."
        - uuid: 2a92e7835d5a47faa8009c7535e81ba9
          name: 'savi: Cluster'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.6.0'
          key: 'savi.cluster'
          history: 7d
          valuemap: {name: Cluster}
          triggers:
            - uuid: 9a859e2df30a4ba892a06d250b2121db
              name: 'savi does not reach etcd'
              expression: 'min(/savi by SNMP/savi.cluster,3m)=3'
              priority: AVERAGE
              description: "Run 'savictl cluster status'."
        - uuid: 0bf7a038f1c44763937f99eaaead2757
          name: 'savi: Ports'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.7.0'
          key: 'savi.ports'
          history: 7d
        - uuid: 1d4c2226d1eb4138b5faad097c767ae0
          name: 'savi: Ports in monitor mode'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.8.0'
          key: 'savi.ports.monitored'
          history: 7d
        - uuid: 0bc933d747fe4c38b16da3ff6979cb65
          name: 'savi: Ports that are cut off'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.13.9.0'
          key: 'savi.ports.cut_off'
          history: 7d
        - uuid: 3815079a6ba84883ba3f6807782e9642
          name: 'savi: Frames that savid missed'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.3.1.0'
          key: 'savi.lost.ring_full'
          history: 7d
          value_type: FLOAT
          units: 'pps'
          preprocessing: [{type: CHANGE_PER_SECOND, parameters: ['']}]
          triggers:
            - uuid: 615e37e2683042cb8d814a744c7a2a0f
              name: 'savi misses frames'
              expression: 'max(/savi by SNMP/savi.lost.ring_full,15m)>0'
              priority: WARNING
              description: "The ring buffer was full, so a lease may not have been learned."
      discovery_rules:
        - uuid: 4971b6803d8245b2b0c8788c24c786ef
          name: Ports
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#PORT},1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.7,{#GUEST},1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.3]'
          key: savi.port.discovery
          delay: 10m
          lifetime: 1h
          item_prototypes:
            - uuid: 6f018c6d4c8d42b7ba7cce9bb3c29d2d
              name: 'savi: {#PORT} {#GUEST}: Refused frames'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.8.{#SNMPINDEX}'
              key: 'savi.port.refused[{#SNMPINDEX}]'
              history: 7d
              value_type: FLOAT
              units: 'pps'
              preprocessing: [{type: CHANGE_PER_SECOND, parameters: ['']}]
              trigger_prototypes:
                - uuid: ed05cf9606bf4b59ba639bc0c6da4931
                  name: 'savi: {#PORT} {#GUEST} keeps sending frames that are refused'
                  expression: 'min(/savi by SNMP/savi.port.refused[{#SNMPINDEX}],5m)>{$SAVI.REFUSED.MAX}'
                  priority: WARNING
                  description: "Run 'savictl drops --port {#PORT}'."
            - uuid: a02e6db001cb4f7d92640adea706ead5
              name: 'savi: {#PORT} {#GUEST}: Cut off'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.9.{#SNMPINDEX}'
              key: 'savi.port.cut_off[{#SNMPINDEX}]'
              history: 7d
              valuemap: {name: Truth}
              trigger_prototypes:
                - uuid: a032f7e0c21b4c688d80d645effcfdff
                  name: 'savi: {#PORT} {#GUEST} is cut off'
                  expression: 'last(/savi by SNMP/savi.port.cut_off[{#SNMPINDEX}])=1'
                  priority: AVERAGE
                  description: "It sends, but has no binding. 'savictl status' says why."
            - uuid: 2fe9cdf9407c4f70b1a1446b4300a218
              name: 'savi: {#PORT} {#GUEST}: Use of max_bindings'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.10.1.10.{#SNMPINDEX}'
              key: 'savi.port.binding_use[{#SNMPINDEX}]'
              history: 7d
              units: '%'
              trigger_prototypes:
                - uuid: b1577e2e18954850adeddf3b390f4625
                  name: 'savi: {#PORT} {#GUEST} is near its max_bindings'
                  expression: 'last(/savi by SNMP/savi.port.binding_use[{#SNMPINDEX}])>={$SAVI.USE.MAX}'
                  priority: WARNING
                  description: "At the limit, its new addresses are not bound."
        - uuid: 880b32a2d9f44e879d0b2b6d150f4ea4
          name: Tables
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#TABLE},1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.2,{#LIMIT},1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.4]'
          key: savi.table.discovery
          delay: 1h
          lifetime: 1h
          item_prototypes:
            - uuid: 13756376210a41aa9e5ff6616ce507b1
              name: 'savi: Entries in {#TABLE}'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.7513.1.15.1.3.{#SNMPINDEX}'
              key: 'savi.table.used[{#TABLE}]'
              history: 7d
              trigger_prototypes:
                - uuid: d740d8bcd2ae48089c4c59f9412ac521
                  name: 'savi: the table {#TABLE} is nearly full'
                  expression: '100*last(/savi by SNMP/savi.table.used[{#TABLE}])>={$SAVI.USE.MAX}*{#LIMIT}'
                  priority: WARNING
                  description: "It has room for {#LIMIT} entries."
      macros:
        - {macro: '{$SAVI.REFUSED.MAX}', value: '10', description: Refused frames a second on one port}
        - {macro: '{$SAVI.USE.MAX}', value: '90', description: Percent of a limit}
      valuemaps:
        - uuid: 3be9f0f84bc448d69fd9f30265ee549b
          name: Mode
          mappings: [{value: '1', newvalue: enforce}, {value: '2', newvalue: monitor}]
        - uuid: cbc1daa5b4cb428c9207fe3243e1a4f1
          name: Database
          mappings: [{value: '1', newvalue: ok}, {value: '2', newvalue: failing}]
        - uuid: 143dac0c8f42411ab41ca27293fbebbc
          name: Cluster
          mappings: [{value: '1', newvalue: none}, {value: '2', newvalue: connected}, {value: '3', newvalue: disconnected}]
        - uuid: ae46a9bb588845c09bd5b74f02fa0321
          name: Truth
          mappings: [{value: '1', newvalue: 'yes'}, {value: '2', newvalue: 'no'}]
