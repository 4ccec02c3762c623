import numpy as np
import pytest

from channel_emulator.world import generator, receive


def test_a_key_means_the_same_numbers_for_good():
    assert generator(1, "ue1", 0, "srs").random() == 0.9943964904918339
    assert generator(-7, "Üe/2", 2**53 - 1, "csi-rs", 3).standard_normal() == 0.06383548604170372
    assert generator(np.int64(1), "ue1", np.int64(0), "srs").random() == 0.9943964904918339


def test_every_part_of_the_key_counts():
    keys = [
        (1, "a", 0, "b", 0),
        (2, "a", 0, "b", 0),
        (1, "A", 0, "b", 0),
        (1, "a", 1, "b", 0),
        (1, "a", 0, "c", 0),
        (1, "a", 0, "b", 1),
        (1, "a/b", 0, "c", 0),
        (1, "a", 0, "b/c", 0),
    ]
    assert len({generator(*key).random() for key in keys}) == len(keys)


def test_noise_is_white_and_circular_with_the_set_power():
    noise_mw, antennas, length = 10**-8.5, 16, 4096
    rng = np.random.default_rng(1)
    noise = receive(np.ones((antennas, 1), complex), np.zeros((1, length)), noise_mw, rng)
    noise /= np.sqrt(noise_mw)
    # A mean of n terms of variance 1 (2 for z²) is within 4 standard errors.
    assert np.abs(noise @ noise.conj().T / length - np.eye(antennas)).max() < 4 / np.sqrt(length)
    error = 4 / np.sqrt(noise.size)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, abs=error)
    assert abs(np.mean(noise**2)) < error * np.sqrt(2)
    assert abs(np.mean(noise[:, 1:] * noise[:, :-1].conj())) < error


def test_the_signal_keeps_its_power_and_turns_by_one_uniform_phase():
    gains, samples = np.random.default_rng(2).normal(size=(2, 3, 6)).view(complex)
    turns = np.array(
        [
            receive(gains, samples, 0.0, generator(1, "ue1", k, "srs")) / (gains @ samples)
            for k in range(400)
        ]
    )
    np.testing.assert_allclose(np.abs(turns), 1)
    np.testing.assert_allclose(turns / turns[:, :1, :1], 1)
    for harmonic in (1, 2):  # each has mean 0 and variance 1: allow 3 standard errors
        assert abs(np.mean(turns[:, 0, 0] ** harmonic)) < 3 / np.sqrt(len(turns))


def test_power_noise_and_length_meet_the_same_draws():
    def heard(amplitude, noise_mw, length):
        samples = np.full((1, length), amplitude, complex)
        return receive(np.ones((4, 1), complex), samples, noise_mw, generator(1, "ue1", 0, "srs"))

    expected = 3 * heard(1, 0.0, 2) + 2 * heard(0, 1.0, 2)
    np.testing.assert_allclose(heard(3, 4.0, 7)[:, :2], expected)
