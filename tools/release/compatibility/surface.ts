/** What users can rely on about one thing, such as a command, a flag or an option key. */
export interface Terms {
  /** What it has or takes. None of it may go. */
  offers: string[];
  /** What it asks of its user. Nothing may be added. */
  demands?: string[];
  /** Whether it takes a value. */
  takes?(value: unknown): boolean | Promise<boolean>;
  /** The values to try when a release is frozen. Those that it takes become offers. */
  candidates?(): unknown[] | Promise<unknown[]>;
}

/** Terms by the name of their subject, such as `drover sync --vm`. */
export type Surface = Record<string, Terms>;

const valuePrefix = '= ';

async function isOffered(offer: string, { offers, takes }: Terms): Promise<boolean> {
  if (!offer.startsWith(valuePrefix)) return offers.includes(offer);
  return (await takes?.(JSON.parse(offer.slice(valuePrefix.length)))) ?? false;
}

/** Lists where today's surface falls short of a released one. */
export async function surfaceBreaks(released: Surface, current: Surface): Promise<string[]> {
  const breaks: string[] = [];
  for (const [subject, { offers, demands = [] }] of Object.entries(released)) {
    const now = current[subject];
    if (!now) {
      breaks.push(`${subject} is gone.`);
      continue;
    }
    const lost: string[] = [];
    for (const offer of offers) if (!(await isOffered(offer, now))) lost.push(offer.replace(valuePrefix, ''));
    if (lost.length > 0) breaks.push(`${subject} no longer has or takes: ${lost.join(', ')}.`);
    const added = now.demands?.filter((demand) => !demands.includes(demand)) ?? [];
    if (added.length > 0) breaks.push(`${subject} now needs: ${added.join(', ')}.`);
  }
  return breaks;
}

/** The form that is kept: JSON with one subject on each line. */
export async function frozenText(surface: Surface): Promise<string> {
  const lines: string[] = [];
  for (const [subject, { offers, demands = [], takes, candidates }] of Object.entries(surface)) {
    const all = new Set(offers);
    for (const value of (await candidates?.()) ?? [])
      if (await takes?.(value)) all.add(`${valuePrefix}${JSON.stringify(value)}`);
    lines.push(`${JSON.stringify(subject)}: ${JSON.stringify({ offers: [...all], demands })}`);
  }
  return `{\n${lines.join(',\n')}\n}\n`;
}
