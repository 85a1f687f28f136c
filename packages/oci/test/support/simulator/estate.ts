/** What a tenancy has before any test. */
export const tenancy = 'ocid1.tenancy.oc1..acme';
export const user = 'ocid1.user.oc1..migrator';
export const domains = ['Uocm:PHX-AD-1', 'Uocm:PHX-AD-2'];
export const ocid = (kind: string, name: string) => `ocid1.${kind}.oc1..${name}`;

const compartment = (id: string, name: string, parent = tenancy) => ({
  ...{ id: ocid('compartment', id), name, compartmentId: parent },
  ...{ description: name, lifecycleState: 'ACTIVE' },
});
export const [apps, networks] = [ocid('compartment', 'apps'), ocid('compartment', 'net')];

const subnet = (name: string, third: number, more = {}) => ({
  ...{ id: ocid('subnet', name), displayName: name, compartmentId: networks, vcnId: ocid('vcn', 'main') },
  ...{ cidrBlock: `10.0.${third}.0/24`, prohibitPublicIpOnVnic: false, lifecycleState: 'AVAILABLE' },
  ...{ routeTableId: ocid('routetable', 'main'), virtualRouterMac: '00:00:17:00:00:01', ...more },
});
const group = (name: string, vcn: string) => ({
  ...{ id: ocid('networksecuritygroup', name), displayName: name, compartmentId: networks },
  ...{ vcnId: ocid('vcn', vcn), lifecycleState: 'AVAILABLE' },
});
const image = (name: string, operatingSystem: string) => ({
  ...{ id: ocid('image', name), displayName: name, compartmentId: '', operatingSystem },
  ...{
    operatingSystemVersion: '9',
    createImageAllowed: true,
    lifecycleState: 'AVAILABLE',
    launchMode: 'PARAVIRTUALIZED',
  },
  launchOptions: { firmware: 'UEFI_64' },
});

export const estate = {
  compartment: [
    compartment('prod', 'prod'),
    compartment('apps', 'apps', ocid('compartment', 'prod')),
    compartment('net', 'network'),
    compartment('test1', 'test'),
    compartment('test2', 'test', ocid('compartment', 'prod')),
    compartment('old1', 'old', ocid('compartment', 'prod')),
    compartment('old2', 'old', networks),
  ],
  subnet: [
    subnet('public', 1),
    subnet('private', 2, { prohibitPublicIpOnVnic: true }),
    subnet('second-domain', 3, { availabilityDomain: domains[1] }),
    subnet('lonely', 4, { vcnId: ocid('vcn', 'other') }),
  ],
  networksecuritygroup: [group('web', 'main'), group('admin', 'main'), group('foreign', 'other')],
  image: [image('oracle-linux', 'Oracle Linux'), image('windows', 'Windows')],
};

const flexible = (shape: string, max: number, type?: string) => ({
  ...{
    shape,
    isFlexible: true,
    ocpus: 1,
    memoryInGBs: 16,
    maxVnicAttachments: 2,
    ocpuOptions: { min: 1, max },
  },
  memoryOptions: { minInGBs: 1, maxInGBs: max * 16, minPerOcpuInGBs: 1, maxPerOcpuInGBs: 64 },
  maxVnicAttachmentOptions: { min: 2, max: 24, defaultPerOcpu: 1 },
  ...(type && { platformConfigOptions: { type, secureBootOptions: { allowedValues: [true, false] } } }),
});
const fixed = (shape: string, ocpus: number, memoryInGBs: number) => ({
  ...{ shape, ocpus, memoryInGBs },
  ...{ isFlexible: false, maxVnicAttachments: Math.max(2, ocpus) },
});

export const shapes = [
  flexible('VM.Standard.A1.Flex', 80),
  flexible('VM.Standard3.Flex', 32, 'INTEL_VM'),
  flexible('VM.Standard.E4.Flex', 64, 'AMD_VM'),
  fixed('VM.GPU3.1', 6, 90),
  fixed('VM.Standard2.8', 8, 120),
  fixed('VM.Standard2.2', 2, 30),
  fixed('VM.Standard1.2', 2, 14),
  fixed('BM.Standard3.64', 64, 1024),
];
