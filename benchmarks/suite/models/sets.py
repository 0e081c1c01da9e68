"""The two sets: for each name, a function that returns a model or a problem.

A name that ends in `_next` starts from the solution of its neighbour in a loop, and one that
ends in `_rows` is a model that the set also holds with plain bounds.
"""

from benchmarks.suite.models import aerospace, feedback, mechanics, reactors, separation, utilities
from benchmarks.suite.models.model import Model
from benchmarks.suite.models.transcription import hermite_simpson, runge_kutta


def _after(previous, model):
    return model.starting_at(previous.solution())


FLOWSHEETS = {
    "heaters_5_sim": lambda: utilities.heater_train(5),
    "heaters_40_sim": lambda: utilities.heater_train(40),
    "exchanger_500_sim": lambda: utilities.counterflow_exchanger(500),
    "exchanger_network_opt": lambda: utilities.exchanger_network(3),
    "compressors_opt": lambda: utilities.compressor_train(5),
    "gas_grid_sim": lambda: utilities.gas_grid(15),
    "flash_sim": lambda: separation.flash_train(1, 2.5e6),
    "flashes_12_sim": lambda: separation.flash_train(12, 4e5),
    "column_10_sim": lambda: separation.column(10),
    "column_40_sim": lambda: separation.column(40),
    "column_20_sim_next": lambda: _after(separation.column(20), separation.column(20, 2.5)),
    "column_30_opt": lambda: separation.column(30, purity=0.99),
    "osmosis_20_sim": lambda: separation.reverse_osmosis(20),
    "osmosis_100_opt": lambda: separation.reverse_osmosis(100, design=True),
    "ammonia_loop_sim": reactors.ammonia_loop,
    "ammonia_loop_opt": lambda: reactors.ammonia_loop(design=True),
    "williams_otto_opt": reactors.williams_otto,
    "reformer_opt": reactors.steam_reformer,
    "sludge_sim": lambda: reactors.sludge_plant(5),
    "titration_sim": lambda: reactors.titration(12),
    "tubular_reactor_sim": lambda: reactors.tubular_reactor(100),
    "stirred_tank_opt": lambda: reactors.stirred_tank(60),
    "batch_reactor_opt": lambda: reactors.batch_reactor(100),
    "fed_batch_opt": lambda: reactors.fed_batch(48),
    "kinetics_fit_opt": lambda: reactors.kinetics_fit(8),
}

TRAJECTORIES = {
    "goddard_400": lambda: aerospace.goddard_rocket(400),
    "goddard_100_rows": lambda: aerospace.goddard_rocket(100, bounds_as_rows=True),
    "moon_landing": lambda: aerospace.moon_landing(60),
    "glider_100": lambda: aerospace.hang_glider(100),
    "glider_50_rows": lambda: aerospace.hang_glider(50, bounds_as_rows=True),
    "reentry": lambda: aerospace.reentry(60),
    "reentry_heating_rows": lambda: aerospace.reentry(60, 7.95e5, bounds_as_rows=True),
    "orbit_raising": lambda: aerospace.orbit_raising(100),
    "quadrotor": lambda: aerospace.quadrotor(30),
    "wing": aerospace.wing,
    "brachistochrone": lambda: mechanics.brachistochrone(50),
    "robot_arm_200": lambda: mechanics.robot_arm(200),
    "robot_arm_50_rows": lambda: mechanics.robot_arm(50, bounds_as_rows=True),
    "swing_up_300": lambda: mechanics.cart_pole(300, hermite_simpson),
    "swing_up_50_rows": lambda: mechanics.cart_pole(50, runge_kutta, bounds_as_rows=True),
    "crane": lambda: mechanics.crane(80),
    "slalom": lambda: mechanics.slalom(80, 4),
    "parking": lambda: mechanics.parking(60),
    "lap": lambda: mechanics.lap(150),
    "chain": lambda: mechanics.hanging_chain(100),
    "cantilever": lambda: mechanics.cantilever(100),
    "mpc_car_next": lambda: feedback.control_step("car_obstacle", 15),
    "mpc_springs_next": lambda: feedback.control_step("spring_chain", 5),
    "mhe_pendulum": lambda: feedback.pendulum_estimate(60),
    "mhe_pendulum_next": lambda: _after(
        feedback.pendulum_estimate(60), feedback.pendulum_estimate(60, first=1)
    ),
}

MODELLED = {"flowsheets": FLOWSHEETS, "trajectories": TRAJECTORIES}


def build(name):
    made = (FLOWSHEETS | TRAJECTORIES)[name]()
    return made.problem() if isinstance(made, Model) else made
