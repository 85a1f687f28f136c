import type { ProviderContext, WorkerConnector } from '@drover/core';
import { runScript } from '@drover/core/toolkit';
import type { models } from 'oci-core';
import type { Api } from '../api/cloud.js';
import { member } from '../api/sdk.js';
import { create } from '../resources/create.js';
import type { Place } from '../resources/kinds.js';

/** Makes a security group that lets `source` reach `ports`. */
export async function createSecurityGroup(
  api: Api,
  { place, vcnId, ports, source }: { place: Place; vcnId: string; ports: number[]; source: string },
  context: ProviderContext,
): Promise<string> {
  const { thing: group } = await create(
    api,
    {
      kind: 'security-group',
      label: 'drover worker',
      place,
      state: 'AVAILABLE',
      async make(marks, opcRetryToken) {
        const createNetworkSecurityGroupDetails = { compartmentId: place.compartmentId, vcnId, ...marks };
        const reply = await api.network.createNetworkSecurityGroup({
          createNetworkSecurityGroupDetails,
          opcRetryToken,
        });
        return { thing: reply.networkSecurityGroup };
      },
    },
    context,
  );
  const direction = member<models.AddSecurityRuleDetails.Direction>;
  const tcp = '6';
  const securityRules: models.AddSecurityRuleDetails[] = ports.map((port) => ({
    direction: direction('INGRESS'),
    protocol: tcp,
    source,
    sourceType: member<models.AddSecurityRuleDetails.SourceType>('CIDR_BLOCK'),
    tcpOptions: { destinationPortRange: { min: port, max: port } },
  }));
  await api.network.addNetworkSecurityGroupSecurityRules({
    networkSecurityGroupId: group.id,
    addNetworkSecurityGroupSecurityRulesDetails: { securityRules },
  });
  return group.id;
}

const openPort = `
if firewall-cmd --state >/dev/null 2>&1; then firewall-cmd -q --add-port="$1/tcp"
elif command -v iptables >/dev/null; then
  iptables -C INPUT -p tcp --dport "$1" -j ACCEPT 2>/dev/null || iptables -I INPUT -p tcp --dport "$1" -j ACCEPT
fi`;

/** Oracle's images have a firewall of their own, which lets in only SSH. */
export function openingPort(connect: WorkerConnector, port: number): WorkerConnector {
  return async (worker, login, context) => {
    const connection = await connect(worker, login, context);
    return {
      shell: connection.shell,
      close: () => connection.close(),
      async openTransport(call) {
        const action = `Opening port ${port} on the worker`;
        await runScript(connection.shell, openPort, { action, args: [String(port)], signal: call.signal });
        return connection.openTransport(call);
      },
    };
  };
}
