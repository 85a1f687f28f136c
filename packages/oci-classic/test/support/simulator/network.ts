import { fields, need } from './wire.js';

const unusedBy =
  (kind) =>
  (sim, { name }) =>
    need(
      !sim.all(kind).some((each) => JSON.stringify(each).includes(`${name}"`)),
      409,
      `In use by a ${kind}`,
    );

const listOf = (sim, reference) => sim.get(...reference.split(/:(.*)/s, 2), 400);

export const networkKinds = {
  seclist: {
    create(_sim, body) {
      fields(body, 'name', 'policy outbound_cidr_policy description');
      return { account: '/Compute-acme/default', policy: 'DENY', outbound_cidr_policy: 'PERMIT', ...body };
    },
    checkDelete: (sim, list) => ['secrule', 'instance'].map((kind) => unusedBy(kind)(sim, list)),
  },
  seciplist: {
    create(_sim, body) {
      fields(body, 'name secipentries', 'description');
      return body;
    },
    checkDelete: unusedBy('secrule'),
  },
  secapplication: {
    create(_sim, body) {
      fields(body, 'name protocol', 'dport description');
      need(/^\d+(-\d+)?$/.test(body.dport) && typeof body.dport === 'string', 400, 'Bad port');
      return body;
    },
    checkDelete: unusedBy('secrule'),
  },
  secrule: {
    create(sim, body) {
      fields(body, 'name action application src_list dst_list', 'disabled description');
      sim.get('secapplication', body.application, 400);
      for (const list of [body.src_list, body.dst_list]) listOf(sim, list);
      return { disabled: false, ...body };
    },
  },
  'network/v1/ipreservation': {
    create(sim, body) {
      fields(body, 'name ipAddressPool', 'description tags');
      need(/^\/oracle\/public\/(public|cloud)-ippool$/.test(body.ipAddressPool), 400, 'Unknown pool');
      return { ...body, ipAddress: `198.51.100.${sim.next()}` };
    },
    checkDelete: unusedBy('instance'),
  },
};

/** Who may reach each TCP port of an instance on the shared network. */
export function openPorts(sim, instance) {
  const lists = (instance.networking.eth0.seclists ?? []).map((name) => `seclist:${name}`);
  const rules = sim.all('secrule').filter(({ dst_list }) => lists.includes(dst_list));
  return Object.fromEntries(
    rules.map((rule) => [
      sim.get('secapplication', rule.application).dport,
      listOf(sim, rule.src_list).secipentries,
    ]),
  );
}
