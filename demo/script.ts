// What stands in for the agent's model. Like a model, it sees only text and the results of tools.

export interface Contact {
  Id: string;
  Name: string;
  Title: string | null;
  Account: { Name: string } | null;
}

/** A tool's failure is a result too, as in the `ai` SDK. */
type Result<T> = Promise<T | { error: string }>;

export interface Tools {
  say(text: string): Promise<void>;
  findContact(email: string): Result<{ contact?: Contact }>;
  addTask(task: { WhoId: string; Subject: string; Description: string }): Result<{ id: string }>;
}

const EMAIL = /\w[\w.+'-]*@[\w-]+(\.[\w-]+)+/;
const WANTS_A_TASK = /\b(log|task|remind|call)/i;

export async function scriptedTurn(question: string, { say, findContact, addTask }: Tools): Promise<void> {
  const email = EMAIL.exec(question)?.[0];
  if (!email) return say("My script knows two things: who is behind an e-mail address, and logging a call with them.");

  await say(`I will look for ${email} in Salesforce.`);
  const found = await findContact(email);
  if ("error" in found) return say(`I could not look: ${found.error}`);
  if (!found.contact) return say("There is no such contact that you can see.");
  const { Id, Name, Title, Account } = found.contact;
  const who = `That is ${[Name, Title, Account?.Name].filter(Boolean).join(", ")}.`;
  if (!WANTS_A_TASK.test(question.replace(email, ""))) return say(who);

  await say(`${who} Now I will log the call.`);
  const added = await addTask({
    WhoId: Id,
    Subject: `Call with ${Name}`,
    Description: "Spoke by phone.\nLogged from Slack.",
  });
  await say("error" in added ? `I did not log it. ${added.error}` : `Done: the call is logged, as task ${added.id}.`);
}
