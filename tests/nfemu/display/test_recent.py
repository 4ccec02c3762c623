from nfemu.display.recent import RECENT_ROUNDS, RecentTable
from tests.channel_emulator.operating import Operated


def test_the_table_shows_a_move_at_once_and_soon_forgets_the_rounds_before_it():
    net = Operated()
    ue = net.start_ues(rounds=3 * RECENT_ROUNDS, period_s=1.0)
    net.run(2 * RECENT_ROUNDS - 0.5)
    net.command("move", ue="ue1", pose={"range_m": 4.0})
    records = net.finish(ue)

    def cells(some):
        table = RecentTable()
        for record in some:
            table.add(record)
        return table.text(10).splitlines()[1].split()

    assert abs(float(cells(records[: 2 * RECENT_ROUNDS + 1])[4]) - 4) < 0.05
    assert cells(records)[:3] == ["ue1", str(len(records)), "0"]
    assert cells(records)[4:] == cells(records[-RECENT_ROUNDS:])[4:]
    assert cells(records)[-2:] != cells(records[-1:])[-2:]
