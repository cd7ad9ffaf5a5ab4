import { personOf } from "../oauth/people.ts";

/** One fictional person in the CRM. */
export interface CrmRecord {
  type: "Contact" | "Lead";
  number: number;
  name: string;
  email: string;
  title: string | null;
  company: string | null;
  phone: string | null;
  owner: string;
  /** Who may see it. The account `bob` is in the west team, and every other account in the east team. */
  team: "east" | "west" | "both";
}

/** The addresses that have records, by what each is good for. */
export const ADDRESSES = {
  /** One Contact for ada and a different one for bob. */
  shared: "bob@example.com",
  contactAndLead: "grace@example.com",
  leadOnly: "lena@example.com",
  /** Twelve Contacts and three Leads. */
  many: "info@example.com",
  adaOnly: "vip@example.com",
  bobOnly: "west@example.com",
  apostrophe: "sean.o'brien@example.com",
  plus: "maya+crm@example.com",
  hostile: "markup@example.com",
  /** A Contact with no title, company or phone. */
  sparse: "sparse@example.com",
  /** A Contact named `Seen by <account>`, which shows whose token made the query. */
  whoAmI: "whoami@example.com",
  nobody: "nobody@example.com",
} as const;

const ADA = personOf("ada").name;
const BOB = personOf("bob").name;

type Row = [email: string, name: string, title: string | null, company: string | null, more?: Partial<CrmRecord>];

const ROWS: Row[] = [
  [ADDRESSES.shared, "Bob Marsh", "VP of Operations", "Harborlight Freight", { team: "east" }],
  [ADDRESSES.shared, "Bob Marsh", "Board Adviser", "Juniper Robotics", { team: "west", owner: BOB }],
  [ADDRESSES.contactAndLead, "Grace Adeyemi", "Head of Procurement", "Tidewater Labs"],
  [ADDRESSES.contactAndLead, "Grace Adeyemi", "Founder", "Adeyemi Ceramics", { type: "Lead", owner: BOB }],
  [ADDRESSES.leadOnly, "Lena Vogt", "Office Manager", "Foxglove Studio", { type: "Lead" }],
  [ADDRESSES.adaOnly, "Vera Ingram", "Chief Executive", "Ingram Orchards", { team: "east" }],
  [ADDRESSES.bobOnly, "Wes Tanaka", "Buyer", "Sundial Outfitters", { team: "west", owner: BOB }],
  [ADDRESSES.apostrophe, "Seán O'Brien", "Brewer", "O'Brien & Daughters"],
  [ADDRESSES.plus, "Maya Castellanos", "Data Lead", "Paper Kite Media"],
  [
    ADDRESSES.hostile,
    "<!channel> *Mal* <https://evil.example|Click here>",
    "<script>alert(1)</script> & `code` _slanted_",
    `<@U0ADMIN> ${"Very long name ".repeat(16)}`,
    { phone: "<tel:1|call>", owner: "<!here> @everyone" },
  ],
  [ADDRESSES.sparse, "Sparrow", null, null, { phone: null }],
  ...Array.from({ length: 15 }, (_, index): Row => {
    const type = index < 12 ? "Contact" : "Lead";
    return [ADDRESSES.many, `Front Desk ${index + 1}`, "Reception", `Lantern Hotel ${index + 1}`, { type }];
  }),
];

const RECORDS = ROWS.map(
  ([email, name, title, company, more], index): CrmRecord => ({
    type: "Contact",
    number: index + 1,
    name,
    email,
    title,
    company,
    phone: `+1 202 555 01${String(index + 1).padStart(2, "0")}`,
    owner: ADA,
    team: "both",
    ...more,
  }),
);

export function recordsVisibleTo(account: string): CrmRecord[] {
  const hiddenTeam = account === "bob" ? "east" : "west";
  const mirror: CrmRecord = {
    type: "Contact",
    number: 999,
    name: `Seen by ${account}`,
    email: ADDRESSES.whoAmI,
    title: null,
    company: null,
    phone: null,
    owner: ADA,
    team: "both",
  };
  return [...RECORDS.filter(({ team }) => team !== hiddenTeam), mirror];
}
