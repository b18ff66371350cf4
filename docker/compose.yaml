# A scenario on OAI's published gNB and UE images; docs/scenarios.md explains it.
#   GNB_CONFIG=/path/to/gnb.conf docker compose -f docker/compose.yaml up --exit-code-from scenario
# All containers share the gNB's network, which has nothing but loopback.
name: oai-bridge

x-toolkit: &toolkit
  # No image name: Compose then tags each service's build apart, as two builds of one tag can clash.
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  network_mode: service:gnb

services:
  gnb:
    image: oaisoftwarealliance/oai-gnb:${OAI_TAG:-develop}
    network_mode: none
    working_dir: /handover
    volumes:
      - ${GNB_CONFIG:?set GNB_CONFIG to the absolute path of a gNB configuration}:/opt/oai-gnb/etc/gnb.conf:ro
      - handover:/handover
    environment:
      USE_ADDITIONAL_OPTIONS: >-
        --rfsim --phy-test -U 0 -D 0 --T_stdout 2 --T_nowait
        --rfsimulator.[0].serveraddr server --rfsimulator.[0].serverport 4043
        --RUs.[0].nb_rx 4 --gNBs.[0].pusch_AntennaPorts 4 --gNBs.[0].min_rxtxtime 6
        --gNBs.[0].NETWORK_INTERFACES.GNB_IPV4_ADDRESS_FOR_NG_AMF 127.0.0.1
        --gNBs.[0].NETWORK_INTERFACES.GNB_IPV4_ADDRESS_FOR_NGU 127.0.0.1
    healthcheck:
      test: [CMD, test, -s, /handover/rbconfig.raw]
      interval: 2s
      retries: 60

  relay:
    <<: *toolkit
    command:
      [relay, --gnb, "127.0.0.1:4043", --antennas, "4", --slot-samples, "30720", --listen, "127.0.0.1:4044"]
    healthcheck:
      test: [CMD, python, -c, "from oai_scenarios import RelayControl; RelayControl().status()"]
      interval: 5s
      retries: 12

  ue:
    image: oaisoftwarealliance/oai-nr-ue:${OAI_TAG:-develop}
    network_mode: service:gnb
    cap_add: [NET_ADMIN, NET_RAW]
    devices: [/dev/net/tun]
    working_dir: /handover
    volumes:
      - ./ue.conf:/opt/oai-nr-ue/etc/nr-ue.conf:ro
      - handover:/handover
    environment:
      USE_ADDITIONAL_OPTIONS: --rfsim --phy-test
    depends_on:
      gnb: { condition: service_healthy }
      relay: { condition: service_healthy }

  scenario:
    <<: *toolkit
    user: ${RUN_AS:-1000:1000}
    command: [scenario, run, "${SCENARIO:-square-walk}", --attach, --out, /results]
    volumes:
      - ./results:/results
    depends_on:
      relay: { condition: service_healthy }
      ue: { condition: service_started }

volumes:
  # The gNB writes the UE's radio configuration here. In memory, so that none is left from an old run.
  handover:
    driver_opts: { type: tmpfs, device: tmpfs }
